// JSON has one kind of number and JavaScript two. These fit a parsed value to the kind that its schema wants.
import { keysOf } from "./issues.ts";
import type { Issue } from "./types.ts";

type Container = Record<PropertyKey, unknown>;

const isContainer = (value: unknown): value is Container => typeof value === "object" && value !== null;

function hasBigInt(value: unknown): boolean {
  return typeof value === "bigint" || (isContainer(value) && Object.values(value).some(hasBigInt));
}

function copyRounded(value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (Array.isArray(value)) return value.map(copyRounded);
  if (!isContainer(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copyRounded(item)]));
}

/** A copy with numbers for bigints, or the value itself if it has none. */
export function rounded(value: unknown): unknown {
  return hasBigInt(value) ? copyRounded(value) : value;
}

/** Changes the kind of the integers that `issues` complain of, in place. Says whether there were any. */
export function refitIntegers(root: unknown, issues: readonly Issue[]): boolean {
  let changed = false;
  for (const issue of issues) {
    const keys = keysOf(issue);
    const last = keys.pop();
    const parent = keys.reduce((at, key) => (isContainer(at) && Object.hasOwn(at, key) ? at[key] : undefined), root);
    if (last === undefined || !isContainer(parent) || !Object.hasOwn(parent, last)) continue;
    const value = parent[last];
    const fitted =
      issue.expected === "bigint" && Number.isSafeInteger(value) ? BigInt(value as number) : rounded(value);
    changed ||= fitted !== value;
    parent[last] = fitted;
  }
  return changed;
}
