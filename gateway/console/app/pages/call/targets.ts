import { type CapabilityRow, type Fleet, FleetError, type WhereOptions } from "../../../../../client/browser.ts";
import { DEFAULT_LIMITS } from "../../../../../core/limits.ts";
import { parseSelector, refuseEmptyFilters } from "../../../../../core/selector/parse.ts";
import { counted } from "../../lib/format.ts";

const LARGE = 50;

/** Whom a call would reach. It is asked of discovery, which neither uses up the token's rate nor fills the audit log. */
export interface Targets {
  online: number;
  offline: number;
  critical: number;
  /** By the last reported status. */
  passing: number | undefined;
  sample: CapabilityRow | undefined;
  hint: string | undefined;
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
  condition: WhereOptions,
  signal: AbortSignal,
): Promise<Targets> {
  checkCallSelector(selector);
  const one = { limit: 1, signal };
  const [all, online, passing] = await Promise.all([
    fleet.discover(selector, { ...one, includeOffline: true, includeSchemas: true }),
    fleet.discover(selector, one),
    condition.where === undefined ? undefined : fleet.discover(selector, { ...one, ...condition }),
  ]);
  return {
    online: online.matched,
    offline: Math.max(0, all.matched - online.matched),
    critical: all.label_histogram.safety?.values.critical ?? 0,
    passing: passing?.matched,
    sample: all.results[0] as CapabilityRow | undefined,
    hint: all.hint,
  };
}

/** Why a person should be asked before this is sent. */
export function cautions(targets: Targets | undefined, queues: boolean): string[] {
  if (!targets) return ["The targets could not be counted, so this may reach any number of devices."];
  const count = targets.online + (queues ? targets.offline : 0);
  const critical = "This calls a function labelled safety:critical";
  if (count <= LARGE) return targets.critical > 0 ? [`${critical}, on ${counted(count, "target")}.`] : [];
  return [...(targets.critical > 0 ? [`${critical}.`] : []), `This is a large fan-out: ${counted(count, "target")}.`];
}
