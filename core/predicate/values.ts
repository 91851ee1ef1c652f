import { quote } from "../errors.ts";
import type { JsonValue } from "../json.ts";

/** A value as the CEL library wants it: an int is a `bigint`, a double a `number`, a map a `Map`. */
export type Value = null | boolean | number | bigint | string | object;

/** Why an expression has no value. It is returned, not thrown, because `&&`, `||`, `all` and `exists` may overrule it. */
export class Failure {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason;
  }
}

export const isList = (value: unknown): value is readonly Value[] => Array.isArray(value);
export const isMap = (value: unknown): value is ReadonlyMap<Value, Value> => value instanceof Map;
export const isNumber = (value: Value): value is number | bigint =>
  typeof value === "number" || typeof value === "bigint";
export const fitsInt = (value: bigint): boolean => BigInt.asIntN(64, value) === value;

/** JSON cannot tell 75 from 75.0, so a whole number that fits in 64 bits is an int. */
function wholeAsInt(value: number): number | bigint {
  return Number.isInteger(value) && Math.abs(value) < 2 ** 63 ? BigInt(value) : value;
}

const converted = new WeakMap<object, Value>();

/** For JSON that is read once. Remembering a million short-lived objects would take longer than converting them. */
export function fromFreshJson(json: JsonValue): Value {
  if (typeof json === "number") return wholeAsInt(json);
  if (typeof json !== "object" || json === null) return json ?? null;
  if (Array.isArray(json)) return Array.from(json, fromFreshJson);
  const map = new Map<Value, Value>();
  for (const key of Object.keys(json)) if (json[key] !== undefined) map.set(key, fromFreshJson(json[key]));
  return map;
}

/** Converts an object or an array once, however many devices and predicates read it. */
export function fromJson(json: JsonValue): Value {
  if (typeof json !== "object" || json === null) return fromFreshJson(json);
  let value = converted.get(json);
  if (value === undefined) converted.set(json, (value = fromFreshJson(json)));
  return value;
}

const CHARACTERS_PER_STEP = 16;
const weights = new WeakMap<object, number>();

/** The steps that it takes to read the whole of a value. */
export function weightOf(value: Value): number {
  if (typeof value === "string") return 1 + Math.floor(value.length / CHARACTERS_PER_STEP);
  if (typeof value !== "object" || !(isList(value) || isMap(value))) return 1;
  let weight = weights.get(value);
  if (weight === undefined) {
    weight = 1;
    for (const item of isMap(value) ? [...value.keys(), ...value.values()] : value) weight += weightOf(item);
    weights.set(value, weight);
  }
  return weight;
}

/** A value in a few words, for a message. */
export function describe(value: Value): string {
  if (typeof value === "string") return `the text ${quote(value, 40)}`;
  if (isNumber(value)) return `the number ${value}`;
  if (value === null || typeof value === "boolean") return String(value);
  if (isList(value)) return "a list";
  if (isMap(value)) return "a map";
  return value instanceof Date ? "a timestamp" : "seconds" in value ? "a duration" : "a type";
}

/** The function that turns this text into a number, if it spells one. */
export function numberConversion(value: Value): "int" | "double" | undefined {
  if (typeof value !== "string" || value.length > 40) return undefined;
  if (/^[+-]?\d+$/.test(value)) return "int";
  return /^[+-]?\d*\.\d+$/.test(value) ? "double" : undefined;
}

/** The entry of a map, in which 1.0 finds the key 1. */
export function entryOf(map: ReadonlyMap<Value, Value>, key: Value): Value | undefined {
  return map.get(typeof key === "number" ? wholeAsInt(key) : key);
}

/** The reverse of `fromJson`. A timestamp becomes RFC 3339 text, and a duration text such as `90s`. */
export function toJson(value: Value): JsonValue {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value !== "object" || value === null) return value;
  if (isList(value)) return value.map(toJson);
  if (isMap(value)) return Object.fromEntries(Array.from(value, ([key, item]) => [key as string, toJson(item)]));
  return value instanceof Date ? value.toJSON() : (value as { toString(): string }).toString();
}
