// Schemas come from other people's tools. They are written to any draft, or to OpenAPI, and often do not say which.
import { isJsonObject, type JsonObject, type JsonValue } from "../../core/json.ts";
import { subschemasOf } from "./subschemas.ts";

const COMPOSING = ["$ref", "allOf", "anyOf", "oneOf"];

/** Draft 4 has `minimum: 0, exclusiveMinimum: true` for `exclusiveMinimum: 0`. */
function moveBound(schema: JsonObject, inclusive: string, exclusive: string): void {
  const isExclusive = schema[exclusive];
  if (typeof isExclusive !== "boolean" || (isExclusive && schema[inclusive] === undefined)) return;
  delete schema[exclusive];
  if (!isExclusive) return;
  schema[exclusive] = schema[inclusive]!;
  delete schema[inclusive];
}

/** Draft 3 has `required: true` in the field itself. */
function gatherRequired(schema: JsonObject): void {
  const fields = isJsonObject(schema.properties) ? Object.entries(schema.properties) : [];
  const marked = fields.flatMap(([name, field]) => (isJsonObject(field) && field.required === true ? name : []));
  if (typeof schema.required === "boolean") delete schema.required;
  const { required = [] } = schema;
  if (Array.isArray(required) && required.length + marked.length > 0)
    schema.required = [...new Set<JsonValue>([...required, ...marked])];
  else if (Array.isArray(required)) delete schema.required;
}

/** Draft 4 writes `id`. Generators give each field one that later drafts forbid, and copies of a field repeat it. */
function tidyId(schema: JsonObject, hasReferences: boolean): void {
  const id = schema.$id ?? (typeof schema.id === "string" ? schema.id : undefined);
  if (typeof schema.id === "string") delete schema.id;
  if (typeof id !== "string") return;
  if (hasReferences && !/^#(\/|$)|^$/.test(id)) schema.$id = id;
  else delete schema.$id;
}

/** Ajv takes OpenAPI's `nullable` only beside a `type`. */
function spellOutNullable(schema: JsonObject): void {
  if (typeof schema.nullable !== "boolean" || schema.type !== undefined) return;
  const parts = COMPOSING.filter((key) => key in schema).map((key) => [key, schema[key]!] as const);
  if (schema.nullable && parts.length > 0) {
    for (const [key] of parts) delete schema[key];
    schema.anyOf = [{ type: "null" }, Object.fromEntries(parts)];
  }
  delete schema.nullable;
}

/**
 * Rewrites, in place, the old forms that Ajv no longer reads. Returns whether the schema still has forms that draft 2020-12 has
 * dropped, which cannot be rewritten without breaking the references into them.
 */
export function normalise(root: JsonObject): { hasOlderForms: boolean } {
  const schemas = Array.from(subschemasOf(root), ([schema]) => schema);
  const hasReferences = schemas.some((schema) => (schema.$ref ?? schema.$recursiveRef) !== undefined);
  // Parents come first, so a field's `required` is read before it is deleted.
  for (const schema of schemas) {
    moveBound(schema, "minimum", "exclusiveMinimum");
    moveBound(schema, "maximum", "exclusiveMaximum");
    gatherRequired(schema);
    tidyId(schema, hasReferences);
    if (schema.type === "any") delete schema.type;
    spellOutNullable(schema);
  }
  const isOlder = ({ items, $id, $recursiveAnchor, $recursiveRef }: JsonObject): boolean =>
    Array.isArray(items) ||
    (typeof $id === "string" && /#./.test($id)) ||
    ($recursiveAnchor ?? $recursiveRef) !== undefined;
  return { hasOlderForms: schemas.some(isOlder) };
}

const ANCHORS: Record<string, string> = { A: "^", Z: "$", z: "$" };

/** Reads a pattern as JavaScript does, and also the forms that Python, Go and Java share but its Unicode mode refuses. */
export function patternOf(source: string): RegExp {
  const [, flags = "", body = ""] = /^(?:\(\?([ims]+)\))?(.*)$/s.exec(source)!;
  const translated = body.replace(/\\(.)|\(\?P</gs, (whole, char: string | undefined) => {
    if (char === undefined) return "(?<";
    // Unicode mode allows a backslash only before the punctuation that needs one.
    if (/[ -/:-@[-`{-~]/.test(char)) return `\\x${char.charCodeAt(0).toString(16)}`;
    return ANCHORS[char] ?? whole;
  });
  try {
    return new RegExp(translated, `${flags}u`);
  } catch (error) {
    // Without Unicode mode, `\p{L}` would be taken for plain letters.
    if (/\\p\{/i.test(translated)) throw error;
    return new RegExp(translated, flags);
  }
}

/** 20.7 / 0.1 is not a whole number in floating point, so a decimal step is allowed its rounding errors. */
export function isMultipleOf(step: number, value: number): boolean {
  if (Number.isInteger(step)) return value % step === 0;
  const steps = value / step;
  return Math.abs(steps - Math.round(steps)) <= 1e-14 * Math.abs(steps);
}
