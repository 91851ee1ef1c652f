// The value of one of Zigbee2MQTT's exposes: its JSON Schema, and how it is written on each side.
import { quote } from "../../../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import { cleanText } from "../../kit/names.ts";
import { rangeSchema } from "../../kit/vocabulary.ts";

export interface ValueType {
  readonly schema: JsonObject;
  toDevice(ours: JsonValue): JsonValue;
  fromDevice(theirs: JsonValue): JsonValue;
}

const same = (value: JsonValue): JsonValue => value;

export const asItIs = (schema: JsonObject): ValueType => ({ schema, toDevice: same, fromDevice: same });

export const objectsIn = (list: JsonValue | undefined): JsonObject[] =>
  Array.isArray(list) ? list.filter(isJsonObject) : [];

/** Any other word of the device's, such as a cover's `STOP`, is neither true nor false. */
export function twoValued(yes: JsonValue | undefined, no: JsonValue | undefined): ValueType {
  if (yes === undefined || no === undefined || yes === no) throw new Error("It does not have two values.");
  return {
    schema: { type: "boolean" },
    toDevice: (ours) => (ours ? yes : no),
    fromDevice: (theirs) => (theirs === yes ? true : theirs === no ? false : null),
  };
}

function numeric({ value_min, value_max, presets }: JsonObject): ValueType {
  const range = rangeSchema(value_min, value_max);
  const named = new Map(
    objectsIn(presets).flatMap(({ name, value }) =>
      typeof name === "string" && value !== undefined ? [[name as JsonValue, value] as const] : [],
    ),
  );
  if (named.size === 0) return asItIs(range);
  // The limits apply only to numbers, and so a preset's name can stand for a value outside them.
  const schema = { ...range, type: ["number", "string"], if: { type: "string" }, then: { enum: [...named.keys()] } };
  return { schema, toDevice: (ours) => named.get(ours) ?? ours, fromDevice: same };
}

function enumerated({ values }: JsonObject): ValueType {
  const options = Array.isArray(values) ? values.filter((value) => typeof value !== "object") : [];
  return asItIs(options.length > 0 ? { enum: [...new Set(options)] } : { type: "string" });
}

function composite({ features }: JsonObject): ValueType {
  const parts = new Map(objectsIn(features).map((feature) => [propertyOf(feature), valueTypeOf(feature)]));
  const each = (way: "toDevice" | "fromDevice") => (value: JsonValue) =>
    isJsonObject(value)
      ? Object.fromEntries(
          Object.entries(value).map(([key, part]) => [key, parts.has(key) ? parts.get(key)![way](part) : part]),
        )
      : value;
  const properties = Object.fromEntries(Array.from(parts, ([key, { schema }]) => [key, schema]));
  const schema = {
    type: "object",
    ...(parts.size > 0 && { properties, additionalProperties: false, minProperties: 1 }),
  };
  return { schema, toDevice: each("toDevice"), fromDevice: each("fromDevice") };
}

function list({ item_type, length_min, length_max }: JsonObject): ValueType {
  const item = valueTypeOf(isJsonObject(item_type) ? item_type : {});
  const each = (way: "toDevice" | "fromDevice") => (value: JsonValue) =>
    Array.isArray(value) ? value.map((part) => item[way](part)) : value;
  const lengths = Object.entries({ minItems: length_min, maxItems: length_max }).filter(
    (entry): entry is [string, number] => Number.isInteger(entry[1]) && (entry[1] as number) >= 0,
  );
  const schema = { type: "array", items: item.schema, ...Object.fromEntries(lengths) };
  return { schema, toDevice: each("toDevice"), fromDevice: each("fromDevice") };
}

const TYPES = new Map<JsonValue | undefined, (expose: JsonObject) => ValueType>([
  ["binary", ({ value_on, value_off }) => twoValued(value_on, value_off)],
  ["numeric", numeric],
  ["enum", enumerated],
  ["text", () => asItIs({ type: "string" })],
  ["composite", composite],
  ["list", list],
]);

export function propertyOf({ property }: JsonObject): string {
  if (typeof property === "string" && property !== "" && property !== "__proto__") return property;
  throw new Error("It has no property.");
}

/** Throws for an expose that cannot be used, with the reason. */
export function valueTypeOf(expose: JsonObject): ValueType {
  const type = TYPES.get(expose.type)?.(expose);
  if (!type) throw new Error(`Its type ${quote(stringifyJson(expose.type ?? null))} is not supported.`);
  const unit = cleanText(expose.unit);
  const description = [cleanText(expose.description), unit && `(${unit})`].filter(Boolean).join(" ");
  return description ? { ...type, schema: { ...type.schema, description } } : type;
}
