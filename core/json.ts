import { FleetError, messageOf } from "./errors.ts";
import { checkLimit, type Limits } from "./limits.ts";

/** A JSON value. A `bigint` stands for an integer that a `number` would round. */
export type JsonValue = null | boolean | number | bigint | string | JsonValue[] | JsonObject;
export interface JsonObject {
  [key: string]: JsonValue;
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const LONG_DIGITS = /\d{16}/;
// A pattern for a whole string would overflow the stack on millions of escapes.
const ESCAPE_QUOTE_OR_NUMBER = /\\.|"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;
const LONG_INTEGER = /^-?\d{16,40}$/;

/** Stands in front of a big integer while it travels as a string through the built-in JSON functions. */
const BIG = `big${Math.random().toString(36).slice(2)}${Math.random().toString(36).slice(2)}:`;
const QUOTED_BIG = new RegExp(`"${BIG}(-?\\d+)"`, "g");

/** `JSON.parse`, except that an integer too large for a `number` becomes a `bigint`. */
export function parseExactJson(text: string): JsonValue {
  const rounded = JSON.parse(text) as JsonValue;
  if (!LONG_DIGITS.test(text)) return rounded;
  let inString = false;
  const marked = text.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') inString = !inString;
    return !inString && LONG_INTEGER.test(token) && !Number.isSafeInteger(Number(token)) ? `"${BIG}${token}"` : token;
  });
  if (marked.length === text.length) return rounded;
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === "string" && value.startsWith(BIG) ? BigInt(value.slice(BIG.length)) : value,
  ) as JsonValue;
}

/** Parses valid JSON, and gives each number as the text that it is written in. */
export function parseNumbersAsText(text: string): JsonValue {
  let inString = false;
  const quoted = text.replace(ESCAPE_QUOTE_OR_NUMBER, (token) => {
    if (token === '"') inString = !inString;
    return inString || token === '"' ? token : `"${token}"`;
  });
  return JSON.parse(quoted) as JsonValue;
}

/** Whether valid JSON has a number such as `2.10` or `4e2`, which prints otherwise once it is parsed. */
export function hasUnusualNumber(text: string): boolean {
  let inString = false;
  for (const [token] of text.matchAll(ESCAPE_QUOTE_OR_NUMBER)) {
    if (token === '"') inString = !inString;
    else if (!inString && !LONG_INTEGER.test(token) && String(Number(token)) !== token) return true;
  }
  return false;
}

/** `JSON.stringify`, except that a `bigint` is written digit for digit and `undefined` as `null`. */
export function stringifyJson(value: unknown, indent?: number): string {
  try {
    return JSON.stringify(value, undefined, indent) ?? "null";
  } catch {
    const mark = (_key: string, item: unknown): unknown => (typeof item === "bigint" ? `${BIG}${item}` : item);
    return JSON.stringify(value, mark, indent).replace(QUOTED_BIG, "$1");
  }
}

/** A copy that `JSON.stringify` can write: each `bigint` becomes its digits, as text. */
export function bigintsAsText<Value>(value: Value): Value {
  return JSON.parse(
    JSON.stringify(value, (_key, item: unknown) => (typeof item === "bigint" ? String(item) : item)),
  ) as Value;
}

function nestingOf(text: string): number {
  let depth = 0;
  let deepest = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (inString) {
      if (char === "\\") at++;
      else if (char === '"') inString = false;
    } else if (char === '"') inString = true;
    else if (char === "{" || char === "[") deepest = Math.max(deepest, ++depth);
    else if (char === "}" || char === "]") depth--;
  }
  return deepest;
}

/** Throws `limit_exceeded` for JSON text that is nested too deeply. */
export function checkNesting(text: string, limits: Limits): void {
  if (text.length > limits.jsonDepth) checkLimit(limits, "jsonDepth", nestingOf(text));
}

/** Parses JSON text from outside. `what` names it in the error. */
export function readJson(text: string, what: string, limits: Limits): JsonValue {
  checkNesting(text, limits);
  try {
    return parseExactJson(text);
  } catch (cause) {
    throw new FleetError("invalid_argument", `${what} is not valid JSON: ${messageOf(cause)}.`, {}, { cause });
  }
}

/** Like `readJson` for text that must hold an object. Empty text is the empty object. */
export function readJsonObject(text: string, what: string, limits: Limits): JsonObject {
  if (text === "") return {};
  const value = readJson(text, what, limits);
  if (isJsonObject(value)) return value;
  throw new FleetError("invalid_argument", `${what} must be a JSON object, such as {"key": "value"}.`);
}

const inKeyOrder = (value: JsonValue): unknown =>
  isJsonObject(value)
    ? {
        members: Object.keys(value)
          .sort()
          .map((key) => [key, inKeyOrder(value[key]!)]),
      }
    : Array.isArray(value)
      ? value.map(inKeyOrder)
      : value;

/** Whether two valid JSON texts hold one value, whatever their spacing, spelling or order of keys. Empty text is `{}`. */
export function isSameJson(one: string, other: string): boolean {
  const canonical = (text: string): string => stringifyJson(inKeyOrder(parseExactJson(text || "{}")));
  return one === other || canonical(one) === canonical(other);
}

/** The JSON text for what someone typed: itself if it is JSON, and else a string. */
export function jsonOrText(typed: string): string {
  try {
    JSON.parse(typed);
    return typed;
  } catch {
    return JSON.stringify(typed);
  }
}
