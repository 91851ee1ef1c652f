import { isJsonObject, type JsonObject, type JsonValue } from "../json.ts";

export function memberIn(parent: JsonValue | undefined, key: string): JsonValue | undefined {
  return isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}

/** What a `$ref` such as `#/$defs/speed` points to. Nothing for any other kind of reference. */
export function resolveReference(reference: JsonValue | undefined, root: JsonValue): JsonValue | undefined {
  if (typeof reference !== "string" || !/^#(\/|$)/.test(reference)) return undefined;
  const keys = reference.split("/").slice(1);
  return keys.reduce<JsonValue | undefined>((at, key) => memberIn(at, key.replaceAll("~1", "/")), root);
}

/** Some schemas with all that they refer to or are made of. Each comes once, so that a loop of references ends. */
export function partsOf(schemas: readonly (JsonValue | undefined)[], root: JsonValue): JsonObject[] {
  const parts = new Set(schemas.filter(isJsonObject));
  for (const schema of parts) {
    const { $ref, anyOf, oneOf, allOf, dependentSchemas: dependent } = schema;
    const conditional = [schema.then, schema.else, ...(isJsonObject(dependent) ? Object.values(dependent) : [])];
    for (const part of [resolveReference($ref, root), anyOf, oneOf, allOf, conditional].flat())
      if (isJsonObject(part)) parts.add(part);
  }
  return [...parts];
}
