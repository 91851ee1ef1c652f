// Makes the outcomes of many targets fit an answer, by saying once what many of them share.
import type { ErrorInfo, JsonValue, OutcomeName, Target } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";
import { ANSWER_TOKENS, clip, DATA_TOKENS, mostThatFit, tokensOf } from "./size.ts";
import { summaryOf } from "./summary.ts";

/** A row of any list of outcomes. One without `outcome` has succeeded. */
export type Row = Target & { outcome?: OutcomeName; result?: JsonValue; error?: ErrorInfo };

interface Group {
  outcome: OutcomeName;
  function: string;
  count: number;
  result?: unknown;
  error?: unknown;
  devices: string[];
}

const VALUE_TOKENS = 500;
const FACTS_TOKENS = 2500;
const TROUBLES_TOKENS = 1500;
const GROUPS_TOKENS = { failures: 1500, others: 900 };
const FAILED_NAMES_TOKENS = 600;
const OTHER_NAMES_TOKENS = 60;
const AFTER_FAILURES: OutcomeName[] = ["pending", "succeeded", "declined"];

const REST =
  "The query tool filters, groups and sorts all results: see query. Or call await_replies with this correlation_id (and the same cursor, if any): offset 0 lists every target, " +
  "outcome narrows that, and device_id gives one device's whole result.";
const NO_REST = "The outcomes could not be stored, so the rest may be gone. await_replies with offset 0 may find it.";

/** 0 for a failure. */
const rankOf = ({ outcome }: Group): number => AFTER_FAILURES.indexOf(outcome) + 1;

/** Failures first, then the largest groups first. */
function groupsOf(rows: readonly Row[]): Group[] {
  const groups = new Map<string, Group>();
  for (const { device_id, function: name, outcome = "succeeded", result, error } of rows) {
    const key = stringifyJson([outcome, name, result, error]);
    const value = error ? { error } : result === undefined ? {} : { result };
    const group = groups.get(key) ?? { outcome, function: name, count: 0, ...value, devices: [] };
    group.count = group.devices.push(device_id);
    groups.set(key, group);
  }
  return [...groups.values()].sort((a, b) => rankOf(a) - rankOf(b) || b.count - a.count);
}

function withShortValue(group: Group): Group {
  const key = group.error ? "error" : "result";
  return key in group ? { ...group, [key]: clip(group[key], VALUE_TOKENS) } : group;
}

function brief(group: Group): object {
  const budget = rankOf(group) === 0 ? FAILED_NAMES_TOKENS : OTHER_NAMES_TOKENS;
  const first = (amount: number): string[] => group.devices.slice(0, amount);
  const devices = first(Math.max(1, mostThatFit(group.count, budget, first)));
  const more = group.count - devices.length;
  return { ...withShortValue(group), devices, ...(more > 0 && { more_devices: more }) };
}

function briefsWithin(groups: Group[], budget: number): object[] {
  const briefs: object[] = [];
  for (const group of groups) {
    const next = brief(group);
    budget -= tokensOf(next) + 1;
    if (budget < 0) break;
    briefs.push(next);
  }
  return briefs;
}

/**
 * An answer with its lists of outcomes, as they are if all fits. Otherwise `troubles` stays a plain list if it is
 * short, and all other rows become `groups`.
 */
export function withOutcomes(
  facts: { stored?: boolean; correlation_id: string },
  troubles: Record<string, Row[]>,
  others: Record<string, Row[]>,
): object {
  const plain = { ...facts, ...troubles, ...others };
  // A dry run has no outcomes, only its list of targets.
  if (facts.correlation_id === "" || tokensOf(plain) <= ANSWER_TOKENS) return plain;
  const listsTroubles = tokensOf(troubles) <= TROUBLES_TOKENS;
  const { summary, query } = summaryOf(facts.correlation_id, Object.values({ ...troubles, ...others }).flat());
  const further = facts.stored !== false && { query };
  const head = { ...(clip(facts, FACTS_TOKENS) as object), summary, ...further, ...(listsTroubles && troubles) };
  const groups = groupsOf(Object.values(listsTroubles ? others : { ...troubles, ...others }).flat());
  const failures = groups.filter((group) => rankOf(group) === 0);
  const remainder = groups.slice(failures.length);
  // The summary covers all rows, so the groups are only examples, and need not fill the answer.
  const shown = [...briefsWithin(failures, GROUPS_TOKENS.failures), ...briefsWithin(remainder, GROUPS_TOKENS.others)];
  return {
    ...head,
    groups: shown,
    ...(shown.length < groups.length && { more_groups: groups.length - shown.length }),
    cut: `Identical outcomes are grouped, and the counts are exact. ${facts.stored === false ? NO_REST : REST}`,
  };
}

/** The targets from `offset` on, in the order of their ids, with every device named. */
export function targetPage(facts: object, rows: Row[], offset: number): object {
  const head = clip(facts, FACTS_TOKENS) as object;
  const ahead = rows.slice(offset);
  const first = (amount: number): Group[] => groupsOf(ahead.slice(0, amount)).map(withShortValue);
  const returned = mostThatFit(ahead.length, DATA_TOKENS - tokensOf(head), first);
  const groups = first(returned);
  const end = offset + returned;
  return {
    ...head,
    listed: rows.length,
    returned,
    offset,
    next_offset: end < rows.length ? end : null,
    groups,
    ...(stringifyJson(groups).includes("[cut") && { cut: "device_id gives one device's whole result." }),
  };
}
