// YAML reads 2.10 as 2.1 and 007 as 7. The place in the file decides whether such a value is a number or text.
import { isJsonObject, type JsonObject, type JsonValue } from "../../core/json.ts";
import { memberIn, partsOf } from "../../core/params/schema-parts.ts";
import { subschemasOf } from "../../edge-agent/schema/subschemas.ts";

/** A number, boolean or null without quotes: what YAML makes of it, and how it is written. */
export class Literal {
  constructor(
    readonly value: JsonValue,
    readonly source: string,
  ) {}
}

/** Makes a value of a part of the file, which still holds `Literal`s. `warn` takes a path within that part. */
export type Reader = (part: unknown, warn: (path: PropertyKey[], problem: string) => void) => unknown;

/** A copy with something else for each `Literal`. */
export function mapLiterals(
  part: unknown,
  change: (literal: Literal, path: PropertyKey[]) => unknown,
  path: PropertyKey[] = [],
): unknown {
  if (part instanceof Literal) return change(part, path);
  return mapMembers(part, (member, key) => mapLiterals(member, change, [...path, key]));
}

export function mapMembers(part: unknown, change: (member: unknown, key: string | number) => unknown): unknown {
  if (Array.isArray(part)) return part.map(change);
  if (!isJsonObject(part)) return part;
  return Object.fromEntries(Object.entries(part).map(([key, member]) => [key, change(member, key)]));
}

export const partAt = (root: unknown, path: readonly PropertyKey[]): unknown =>
  path.reduce((part, key) => (part as Record<PropertyKey, unknown> | null | undefined)?.[key], root);

const isNumber = (value: unknown): value is number | bigint => typeof value === "number" || typeof value === "bigint";

/** Whether the number would be printed differently. `.inf` is left for the file's reader to refuse. */
const isRewritten = ({ value, source }: Literal): boolean =>
  isNumber(value) && String(value) !== source && /\d/.test(source);

/** `20.0` and `1.0e-05` are how programs write a measurement. */
const FLOAT = /^[-+]?(0|[1-9]\d*)(\.0|(\.\d+)?e[-+]\d+)$/i;
const isAmbiguous = (part: unknown): boolean =>
  part instanceof Literal && isRewritten(part) && !FLOAT.test(part.source);

export const asText = (part: unknown): unknown => mapLiterals(part, ({ source }) => source);

export const asTextOrNull = (part: unknown): unknown =>
  mapLiterals(part, ({ value, source }) => (value === null ? null : source));

const asYaml = (part: unknown): unknown => mapLiterals(part, ({ value }) => value);

const keptAsText = ({ source, value }: Literal): string =>
  `${source} is kept as text. Write "${source}" to say so${isNumber(value) && Number.isFinite(Number(value)) ? `, or ${value} for the number` : ""}.`;

/** `4` and `21.5` are numbers. `2.10` and `007` are text. So is `12.0`, with a warning, since it may be a rating. */
export const asIdentity: Reader = (part, warn) =>
  mapLiterals(part, (literal, path) => {
    if (!isRewritten(literal)) return literal.value;
    if (!isAmbiguous(literal)) warn(path, keptAsText(literal));
    return literal.source;
  });

/** A status holds both versions and measurements, so the user is told of each choice. */
export const asStatus: Reader = (part, warn) =>
  mapLiterals(part, (literal, path) => {
    if (!isAmbiguous(literal)) return literal.value;
    warn(path, keptAsText(literal));
    return literal.source;
  });

/** For JSON that goes to a device, which may depend on getting a number. */
export const asPayload: Reader = (part, warn) =>
  mapLiterals(part, (literal, path) => {
    const { source, value } = literal;
    if (isAmbiguous(literal) && isNumber(value))
      warn(path, `${source} is sent as the number ${value}. Write "${source}" for text, or ${value} to say so.`);
    return value;
  });

const TEXT_KEYWORDS = ["type", "title", "description", "pattern", "required"];
const VALUE_KEYWORDS = ["enum", "const", "default", "examples"];
const NUMBER_KEYWORDS = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"];
/** These take only a number, so one in quotes is read as one. */
const BOUND = /^((min|max)(imum|Length|Items)|exclusiveM(in|ax)imum|multipleOf)$/;
const DECIMAL = /^-?\d+(\.\d+)?$/;

function typesOf(schema: JsonValue | undefined, root: JsonValue): JsonValue[] {
  return partsOf([schema], root).flatMap(
    (part) => part.type ?? (NUMBER_KEYWORDS.some((keyword) => keyword in part) ? "number" : []),
  );
}

/** A value that a schema names, such as its default, in the type that the schema asks for. */
function typedAs(part: unknown, schema: JsonValue | undefined, root: JsonValue): unknown {
  if (!(part instanceof Literal)) {
    const schemaOf = (key: string | number): JsonValue | undefined =>
      typeof key === "number" ? memberIn(schema, "items") : memberIn(memberIn(schema, "properties"), key);
    return mapMembers(part, (member, key) => typedAs(member, schemaOf(key), root));
  }
  const types = typesOf(schema, root);
  const fits = (isNumber(part.value) ? ["number", "integer"] : ["boolean"]).some((type) => types.includes(type));
  return types.includes("string") && !fits && part.value !== null ? part.source : part.value;
}

/** A JSON Schema in which `type: string` makes text of the default and of the values that it lists. */
export function asSchema(part: unknown): JsonValue {
  const root = asYaml(part) as JsonValue;
  for (const [schema, path] of subschemasOf(root)) {
    const written = partAt(part, path) as Record<string, unknown>;
    for (const keyword of TEXT_KEYWORDS)
      if (keyword in schema && typeof schema[keyword] !== "boolean")
        schema[keyword] = asText(written[keyword]) as JsonValue;
    for (const [keyword, bound] of Object.entries(schema)) {
      if (typeof written[keyword] === "string" && BOUND.test(keyword) && DECIMAL.test(bound as string))
        schema[keyword] = Number(bound);
      else if (bound === null && (keyword === "description" || keyword === "title")) delete schema[keyword];
    }
    for (const keyword of VALUE_KEYWORDS.filter((each) => each in schema)) {
      const isList = keyword === "enum" || keyword === "examples";
      schema[keyword] = typedAs(written[keyword], isList ? { items: schema } : schema, root) as JsonValue;
    }
  }
  return root;
}

/** Like `asSchema`. Where the schema names no type, one value such as `2.10` makes text of all the numbers beside it. */
export const asParams: Reader = (part, warn) => {
  const root = asSchema(part);
  for (const [schema, path] of subschemasOf(root)) {
    const written = partAt(part, path) as JsonObject;
    const keywords = VALUE_KEYWORDS.filter((keyword) => keyword in schema);
    const found = keywords.flatMap<unknown>((keyword) => written[keyword]).find(isAmbiguous) as Literal | undefined;
    if (!found || typesOf(schema, root).length > 0) continue;
    warn(path, `${found.source} makes this param text. Add "type: string" to say so, or "type: number".`);
    for (const keyword of keywords)
      schema[keyword] = mapLiterals(written[keyword], ({ value, source }) =>
        isNumber(value) ? source : value,
      ) as JsonValue;
  }
  return root;
};
