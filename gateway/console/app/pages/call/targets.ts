import {
  type CapabilityRow,
  type DiscoverOptions,
  type Fleet,
  FleetError,
  type WhereOptions,
} from "../../../../../client/browser.ts";
import { DEFAULT_LIMITS } from "../../../../../core/limits.ts";
import { parseSelector, refuseEmptyFilters } from "../../../../../core/selector/parse.ts";
import { whereFailureIn } from "../../lib/format.ts";
import { toggleTerm } from "../../lib/selector-text.ts";

const FUNCTION_ROWS = 100;
const MOST_ROUNDS = 30;

/** Whom a call would reach. It is asked of discovery, which neither uses up the token's rate nor fills the audit log. */
export interface Targets {
  count: number;
  /** They are among `count` if the call is queued, and left out if not. */
  offline: number;
  queues: boolean;
  critical: number;
  /** By the last reported status. */
  passing: number | undefined;
  hint: string | undefined;
  whereFailure: string | undefined;
}

export function checkCallSelector(text: string): void {
  const selector = parseSelector(text, DEFAULT_LIMITS);
  if (selector.member?.axis !== "function")
    throw new FleetError("invalid_invoke_scope", "Name a function: end it with .function(NAME).");
  refuseEmptyFilters(selector);
}

export async function findTargets(
  fleet: Fleet,
  selector: string,
  { queueForMs, ...condition }: WhereOptions & { queueForMs?: number },
  signal: AbortSignal,
): Promise<Targets> {
  checkCallSelector(selector);
  const [one, queues] = [{ limit: 1, signal }, Boolean(queueForMs)];
  const [all, online, passing] = await Promise.all([
    fleet.discover(selector, { ...one, includeOffline: true }),
    fleet.discover(selector, one),
    condition.where === undefined
      ? undefined
      : fleet.discover(selector, { ...one, ...condition, includeOffline: queues }),
  ]);
  return {
    count: (queues ? all : online).matched,
    queues,
    offline: Math.max(0, all.matched - online.matched),
    critical: all.label_histogram.safety?.values.critical ?? 0,
    passing: passing?.matched,
    hint: all.hint,
    whereFailure: passing && whereFailureIn(passing),
  };
}

/** One row for each name among the functions that a selector matches. `more` says that there are too many to list. */
export async function findFunctions(
  fleet: Fleet,
  selector: string,
  options: DiscoverOptions,
): Promise<{ rows: CapabilityRow[]; more: boolean; whereFailure?: string }> {
  const found = new Map<string, CapabilityRow>();
  let more = true;
  let whereFailure: string | undefined;
  // Each round leaves out the names that are known, so a large fleet of few kinds takes few rounds.
  for (let round = 0; more && round < MOST_ROUNDS; round++) {
    const rest = found.size > 0 ? toggleTerm(selector, `![${[...found.keys()].join(",")}]`) : selector;
    const page = await fleet.discover(rest, { ...options, includeSchemas: true, limit: FUNCTION_ROWS });
    for (const row of page.results as CapabilityRow[]) if (!found.has(row.name)) found.set(row.name, row);
    whereFailure ??= whereFailureIn(page);
    more = page.next_offset !== null;
  }
  return { rows: [...found.values()].sort((one, other) => one.name.localeCompare(other.name)), more, whereFailure };
}
