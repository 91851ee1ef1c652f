// What a function's JSON Schema says of some params. Devices write the schemas, and this runs beside emergency stops, so
// it takes a bounded number of steps and runs no pattern. The device's own validation has the last word.
import { quote } from "../errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../json.ts";
import { meantName } from "./resemblance.ts";
import { memberIn, resolveReference } from "./schema-parts.ts";
import { headOf } from "../text.ts";

export interface ParamsReading {
  /** As the handler would get them from a device that fills in defaults and converts types. */
  readonly effective: JsonObject;
  /** Why `effective` may not be what the handler gets. */
  readonly doubt: string | undefined;
  /** The first undeclared param that resembles a declared one that is absent. */
  readonly misspelt: { given: string; meant: string } | undefined;
  /** The first of the other undeclared ones. */
  readonly ignored: readonly string[];
  /** The first way in which they break the schema. */
  readonly problem: string | undefined;
}

export const MOST_IGNORED_NAMED = 20;
const MOST_STEPS = 300_000;
/** Comparing two names costs about this many steps. */
const COMPARISON_STEPS = 10;
const DEEPEST = 200;
const DECIMAL = /^\s*[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i;

const BOUNDS: [keyword: string, words: string, holds: (amount: number, bound: number) => boolean][] = [
  ["minimum", "at least", (amount, bound) => amount >= bound],
  ["maximum", "at most", (amount, bound) => amount <= bound],
  ["exclusiveMinimum", "above", (amount, bound) => amount > bound],
  ["exclusiveMaximum", "below", (amount, bound) => amount < bound],
];

const isNumber = (value: unknown): value is number | bigint => typeof value === "number" || typeof value === "bigint";
const listIn = (value: JsonValue | undefined): JsonValue[] => (Array.isArray(value) ? value : []);

function hasType(value: JsonValue, type: JsonValue | undefined): boolean {
  if (isNumber(value)) return type === "number" || (type === "integer" && Number.isInteger(Number(value)));
  return type === (value === null ? "null" : Array.isArray(value) ? "array" : typeof value);
}

/** Only the conversions on which validators agree. Some take `"false"` for true, so that is not among them. */
function converted(value: JsonValue, types: readonly (JsonValue | undefined)[]): JsonValue | undefined {
  if (types.includes("number") || types.includes("integer")) {
    if (typeof value === "string" && DECIMAL.test(value) && Number.isFinite(Number(value))) return Number(value);
    if (isNumber(value) && !types.includes("string")) return undefined;
  }
  if (types.includes("boolean") && value === "true") return true;
  return types.includes("string") && isNumber(value) ? String(value) : undefined;
}

class Findings {
  doubt: string | undefined;
  misspelt: ParamsReading["misspelt"];
  problem: string | undefined;
  ignored: string[] = [];

  note(path: string, problem: string): void {
    this.problem ??= `${quote(path)} ${problem}`;
  }

  take(other: Findings): void {
    this.doubt ??= other.doubt;
    this.misspelt ??= other.misspelt;
    this.problem ??= other.problem;
    this.ignored.push(...other.ignored.slice(0, MOST_IGNORED_NAMED - this.ignored.length));
  }
}

class Walk {
  private steps = 0;
  private depth = 0;

  constructor(
    private readonly root: JsonObject,
    private readonly trustsTypes: boolean,
  ) {}

  /** Gives the effective value. `partial` marks a schema that is one of several for the value, so may not name all its fields. */
  visit(schema: JsonValue | undefined, value: JsonValue, path: string, found: Findings, partial = false): JsonValue {
    if (!isJsonObject(schema)) return value;
    if (++this.steps > MOST_STEPS || this.depth >= DEEPEST) {
      found.doubt ??= "they are too large to be checked against their schema";
      return value;
    }
    this.depth++;
    const parts = [...(schema.$ref === undefined ? [] : [this.resolve(schema.$ref)]), ...listIn(schema.allOf)];
    const choices = listIn(schema.anyOf ?? schema.oneOf);
    const isShared = partial || parts.length + Math.min(1, choices.length) + Number("properties" in schema) > 1;
    for (const part of parts) value = this.visit(part, value, path, found, isShared);
    if (choices.length > 0) value = this.choose(choices, value, path, found, isShared);
    if (this.trustsTypes) value = this.typed(schema, value, path, found);
    this.checkValue(schema, value, path, found);
    if (isJsonObject(value)) value = this.visitFields(schema, value, path, found, isShared);
    else if (Array.isArray(value) && (schema.items ?? schema.prefixItems) !== undefined) {
      const first = listIn(schema.prefixItems ?? schema.items);
      value = value.map((item, at) => this.visit(first[at] ?? schema.items, item, `${path}.${at}`, found));
    }
    this.depth--;
    return value;
  }

  private resolve(reference: JsonValue): JsonValue | undefined {
    if (typeof reference === "string") this.steps += reference.split("/").length;
    return resolveReference(reference, this.root);
  }

  /** The first alternative that the value fits, or else the first that it can be converted to. */
  private choose(choices: JsonValue[], value: JsonValue, path: string, found: Findings, partial: boolean): JsonValue {
    let best: { value: JsonValue; found: Findings } | undefined;
    const rank = ({ problem, doubt, misspelt }: Findings): number => (doubt ? 3 : problem ? 2 : misspelt ? 1 : 0);
    for (const choice of choices) {
      const tried = new Findings();
      const read = this.visit(choice, value, path, tried, partial);
      if (!best || rank(tried) < rank(best.found)) best = { value: read, found: tried };
      if (rank(tried) === 0 || this.steps > MOST_STEPS) break;
    }
    found.take(best!.found);
    return best!.value;
  }

  private typed({ type, nullable }: JsonObject, value: JsonValue, path: string, found: Findings): JsonValue {
    const types = Array.isArray(type) ? type.slice(0, 7) : [type];
    if (type === undefined || (nullable === true && value === null) || types.some((each) => hasType(value, each)))
      return value;
    const problem = `must be of the type ${types.filter((each) => typeof each === "string").join(" or ")}`;
    const fitted = converted(value, types);
    found.note(path, problem);
    if (fitted === undefined) found.doubt ??= `${quote(path)} ${problem}`;
    return fitted ?? value;
  }

  private checkValue(schema: JsonObject, value: JsonValue, path: string, found: Findings): void {
    const allowed = schema.const === undefined ? schema.enum : [schema.const];
    if (Array.isArray(allowed) && (typeof value !== "object" || value === null)) {
      this.steps += allowed.length;
      if (!allowed.includes(value)) found.note(path, `must be one of ${stringifyJson(allowed.slice(0, 20))}`);
    }
    for (const [keyword, words, holds] of isNumber(value) ? BOUNDS : []) {
      const bound = schema[keyword];
      if (isNumber(bound) && !holds(Number(value), Number(bound))) found.note(path, `must be ${words} ${bound}`);
    }
    if (typeof value !== "string" && !Array.isArray(value)) return;
    const [least, most] = Array.isArray(value)
      ? [schema.minItems, schema.maxItems]
      : [schema.minLength, schema.maxLength];
    if (isNumber(least) && value.length < least) found.note(path, `must have a length of at least ${least}`);
    if (isNumber(most) && value.length > most) found.note(path, `must have a length of at most ${most}`);
  }

  private visitFields(
    schema: JsonObject,
    given: JsonObject,
    path: string,
    found: Findings,
    partial: boolean,
  ): JsonObject {
    const { properties, additionalProperties: others } = schema;
    const pathOf = (key: string): string => (path === "" ? key : `${path}.${key}`);
    const declared = isJsonObject(properties) ? Object.keys(properties) : [];
    const absent = declared.filter((key) => !Object.hasOwn(given, key));
    const namesAll = !partial && schema.patternProperties === undefined && (properties ?? others) !== undefined;
    const fields: [string, JsonValue][] = [];
    for (const [key, value] of Object.entries(given as Record<string, JsonValue>)) {
      const field = memberIn(properties, key);
      if (field === undefined && namesAll) this.noteUndeclared(key, pathOf, absent, others, found);
      fields.push([key, this.visit(field ?? others, value, pathOf(key), found)]);
    }
    for (const key of absent) {
      const field = memberIn(properties, key);
      const usual =
        memberIn(field, "default") === undefined
          ? memberIn(this.resolve(memberIn(field, "$ref") ?? null), "default")
          : memberIn(field, "default");
      // What is wrong with a default is not the caller's mistake.
      if (usual !== undefined) fields.push([key, this.visit(field, usual, pathOf(key), new Findings())]);
    }
    const effective = Object.fromEntries(fields);
    const required = listIn(schema.required);
    this.steps += declared.length + required.length + fields.length;
    for (const key of required) {
      if (typeof key === "string" && !Object.hasOwn(effective, key)) found.note(pathOf(key), "is required");
    }
    return effective;
  }

  private noteUndeclared(
    key: string,
    pathOf: (key: string) => string,
    absent: readonly string[],
    others: JsonValue | undefined,
    found: Findings,
  ): void {
    this.steps += COMPARISON_STEPS * absent.length;
    const meant = found.misspelt || this.steps > MOST_STEPS ? undefined : meantName(key, absent);
    if (meant !== undefined) found.misspelt = { given: pathOf(key), meant: pathOf(meant) };
    else if (others === false) found.note(pathOf(key), "is not a known field");
    else if (others === undefined && found.ignored.length < MOST_IGNORED_NAMED)
      found.ignored.push(headOf(pathOf(key), 200));
  }
}

/** Without `trustsTypes`, for a schema that only advises, types are neither checked nor converted. */
export function readAgainst(schema: JsonObject, params: JsonObject, trustsTypes = true): ParamsReading {
  const found = new Findings();
  const effective = new Walk(schema, trustsTypes).visit(schema, params, "", found) as JsonObject;
  const { doubt, misspelt, ignored, problem } = found;
  return { effective, doubt, misspelt, ignored, problem };
}
