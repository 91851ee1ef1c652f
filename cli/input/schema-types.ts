// Reads just enough of a JSON Schema to tell whether `--param zip=90210` means text.
import type { JsonObject, JsonValue } from "../../core/json.ts";
import { memberIn, partsOf } from "../../core/params/schema-parts.ts";

function typeOf(value: JsonValue): string {
  if (value === null) return "null";
  if (Array.isArray(value)) return "array";
  return typeof value === "bigint" || Number.isInteger(value) ? "integer" : typeof value;
}

function typesIn(schema: JsonObject): JsonValue[] {
  if (schema.type !== undefined) return [schema.type].flat();
  if (Array.isArray(schema.enum)) return schema.enum.map(typeOf);
  return schema.const === undefined ? [] : [typeOf(schema.const)];
}

/** The types that a schema of params names for one key. None means that it does not say. */
function typesOfKey(root: JsonValue, key: string): JsonValue[] {
  const parts = partsOf([root], root).flatMap((part) =>
    partsOf([memberIn(part.properties, key) ?? part.additionalProperties], root),
  );
  const types = parts.flatMap(typesIn);
  // OpenAPI's `nullable` adds to the types that are named, and alone names none.
  return types.length > 0 && parts.some(({ nullable }) => nullable === true) ? [...types, "null"] : types;
}

/** Whether text suits every schema that types `key`, where `value` would not. */
export function wantsText(schemas: readonly JsonValue[], key: string, value: JsonValue): boolean {
  const type = typeOf(value);
  const fits = (types: JsonValue[]): boolean =>
    types.includes(type) || (type === "integer" && types.includes("number"));
  const declared = schemas.map((schema) => typesOfKey(schema, key)).filter((types) => types.length > 0);
  return declared.every((types) => types.includes("string")) && !declared.every(fits);
}
