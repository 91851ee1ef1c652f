import { isJsonObject, type JsonObject } from "../../core/json.ts";

/** Keywords that hold a schema, or a list of them. */
export const NESTING = [
  ...["items", "prefixItems", "additionalItems", "unevaluatedItems", "contains", "contentSchema"],
  ...["additionalProperties", "unevaluatedProperties", "propertyNames"],
  ...["allOf", "anyOf", "oneOf", "not", "if", "then", "else"],
];
/** Keywords that hold schemas by name. */
export const NAMING = ["properties", "patternProperties", "dependentSchemas", "dependencies", "$defs", "definitions"];

/** A JSON Schema and every schema in it, each with the keys that lead there. */
export function* subschemasOf(schema: unknown, path: PropertyKey[] = []): Generator<[JsonObject, PropertyKey[]]> {
  if (Array.isArray(schema)) for (const [at, item] of schema.entries()) yield* subschemasOf(item, [...path, at]);
  if (!isJsonObject(schema)) return;
  yield [schema, path];
  for (const [keyword, value] of Object.entries(schema)) {
    if (NESTING.includes(keyword)) yield* subschemasOf(value, [...path, keyword]);
    else if (NAMING.includes(keyword) && isJsonObject(value))
      for (const [name, item] of Object.entries(value)) yield* subschemasOf(item, [...path, keyword, name]);
  }
}
