// How the options of a call are checked.
import { FleetError, quote } from "../../core/errors.ts";
import type * as Options from "../options.ts";

/** A test of a value, and the words for what passes it. */
export type Rule = readonly [holds: (value: unknown) => boolean, expected: string];
export type Rules<Shape> = Record<keyof Shape, Rule>;

const LARGEST_COUNT = 2 ** 32 - 1;

export const isText = (value: unknown): value is string => typeof value === "string" && value.trim() !== "";
export const isSpan = (value: unknown): value is number => Number.isFinite(value) && (value as number) >= 0;
export const isDate = (value: unknown): boolean =>
  Object.prototype.toString.call(value) === "[object Date]" && !Number.isNaN(Number(value));
export const isCount = (value: unknown, least: number): boolean =>
  Number.isInteger(value) && (value as number) >= least && (value as number) <= LARGEST_COUNT;

export const count = (least: number): Rule => [(value) => isCount(value, least), `a whole number, ${least} or more`];
export const TEXT: Rule = [isText, "text that is not empty"];
export const ANY_TEXT: Rule = [(value) => typeof value === "string", "text"];
export const FLAG: Rule = [(value) => typeof value === "boolean", "true or false"];
export const SPAN: Rule = [isSpan, "a number of milliseconds, 0 or more"];
export const CALLBACK: Rule = [(value) => typeof value === "function", "a function"];

const isTexts = (value: unknown): boolean => Array.isArray(value) && value.length > 0 && value.every(isText);
export const TEXTS: Rule = [isTexts, "a list of at least one text"];
export const SINCE: Rule = [(value) => isText(value) || isDate(value), "a cursor or a valid Date"];
export const CALL: Rules<Options.CallOptions> = { signal: [(value) => value instanceof AbortSignal, "an AbortSignal"] };
export const REASONED: Rules<Options.CancelOptions> = { ...CALL, llmReasoning: ANY_TEXT };
export const WHERE: Rules<Options.WhereOptions> = {
  where: [isText, "a predicate such as status.battery > 30 (leave it out to mean every match)"],
  bindings: [(value) => typeof value === "object", "an object"],
};
export const POSITIVE_SPAN: Rule = [(value) => isSpan(value) && value > 0, "a number of milliseconds above 0"];
export const WAIT: Rule = [
  (value) => isSpan(value) || value === Infinity,
  "a number of milliseconds, 0 or more, or Infinity",
];

const OWN_CODES = new Map([
  ["where", "invalid_predicate"],
  ["amongWhere", "invalid_predicate"],
  ["onLate", "invalid_on_late"],
] as const);

/** Refuses bad values, and names that the call does not take: a misspelt `where` must not widen a call. */
export function checkByRules(call: string, rules: Record<string, Rule>, options: unknown): void {
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    throw new FleetError("invalid_argument", `The options of ${call} must be an object.`);
  }
  for (const [name, value] of Object.entries(options as object)) {
    if (value === undefined) continue;
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) {
      const known = Object.keys(rules).sort().join(", ");
      throw new FleetError("invalid_argument", `${call} has no option ${quote(name)}. It takes ${known}.`);
    }
    const [holds, expected] = rule;
    if (holds(value)) continue;
    throw new FleetError(OWN_CODES.get(name as "where") ?? "invalid_argument", `${name} must be ${expected}.`);
  }
}
