// A function's JSON Schema as fields, and what is typed into them as params. A device wrote the schema, so it may be anything.
import { FleetError, type JsonObject, type JsonValue } from "../../../../client/browser.ts";
import { memberOf } from "../../../../core/json-members.ts";
import { isJsonObject, jsonOrText, stringifyJson } from "../../../../core/json.ts";
import { resolveReference } from "../../../../core/params/schema-parts.ts";

const MOST_FIELDS = 50;
const MOST_WRAPPERS = 4;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

export interface SchemaField {
  name: string;
  kind: "text" | "number" | "choice" | "json";
  required: boolean;
  secret: boolean;
  /** As JSON text. */
  choices: string[];
  usual: string;
  hint: string;
}

export type Typed = ReadonlyMap<string, string>;

/** Looks through a `$ref`, an `allOf` of one and "this or null", which is how Python writes models, enums and optional params. */
function unwrapped(schema: JsonValue | undefined, root: JsonValue, depth = 0): Partial<JsonObject> {
  if (!isJsonObject(schema) || depth > MOST_WRAPPERS) return {};
  const options = [schema.anyOf ?? schema.oneOf ?? schema.allOf ?? []]
    .flat()
    .filter((each) => !isJsonObject(each) || each.type !== "null");
  const inner = options.length === 1 ? options[0] : resolveReference(schema.$ref, root);
  return { ...unwrapped(inner, root, depth + 1), ...schema };
}

function kindOf(type: JsonValue | undefined): SchemaField["kind"] {
  return type === "string" ? "text" : type === "number" || type === "integer" ? "number" : "json";
}

function fieldOf(name: string, schema: Partial<JsonObject>, required: boolean): SchemaField {
  const { enum: values, default: usual, description, minimum, maximum } = schema;
  const types = [schema.type].flat().filter((each) => each !== "null");
  const type = types.length === 1 ? types[0] : undefined;
  const choices = (Array.isArray(values) ? values : type === "boolean" ? [true, false] : []).map((each) =>
    stringifyJson(each),
  );
  const kind = choices.length > 0 ? "choice" : kindOf(type);
  const isBound = (bound: unknown): bound is number =>
    typeof bound === "number" && Math.abs(bound) < Number.MAX_SAFE_INTEGER;
  const range = [isBound(minimum) && `from ${minimum}`, isBound(maximum) && `up to ${maximum}`]
    .filter(Boolean)
    .join(" ");
  const hint = [typeof description === "string" && description, kind === "json" ? "JSON" : range]
    .filter(Boolean)
    .join(" · ");
  return {
    name,
    kind,
    required: required && usual === undefined,
    secret: schema.writeOnly === true,
    choices,
    hint,
    usual: usual === undefined ? "" : typeof usual === "string" ? usual : stringifyJson(usual),
  };
}

/** Nothing if the schema does not list its properties. */
export function fieldsOf(root: JsonValue = null): SchemaField[] | undefined {
  const schema = unwrapped(root, root);
  if (!isJsonObject(schema.properties)) return undefined;
  const required = Array.isArray(schema.required) ? schema.required : [];
  const properties = Object.entries(schema.properties);
  return properties.length > MOST_FIELDS
    ? undefined
    : properties.map(([name, each]) => fieldOf(name, unwrapped(each, root), required.includes(name)));
}

function textOf({ name, kind }: SchemaField, typed: Typed): string {
  const text = typed.get(name) ?? "";
  return kind === "text" ? text : text.trim();
}

/** Numbers are sent as they were typed, and an empty field is left out. */
export function paramsFrom(fields: SchemaField[], typed: Typed): string {
  const members = fields.flatMap((field) => {
    const text = textOf(field, typed);
    if (text === "") return [];
    return `${JSON.stringify(field.name)}:${field.kind === "text" ? JSON.stringify(text) : jsonOrText(text)}`;
  });
  return members.length > 0 ? `{${members.join(",")}}` : "";
}

function mistakeIn({ kind, required }: SchemaField, text: string): string | false {
  if (text === "") return required && "is required";
  if (kind === "number") return !NUMBER.test(text) && "must be a number, such as 12 or 0.5";
  return kind === "json" && /^[[{"]/.test(text) && jsonOrText(text) !== text && "is not valid JSON";
}

export function checkTyped(fields: SchemaField[], typed: Typed): void {
  for (const field of fields) {
    const mistake = mistakeIn(field, textOf(field, typed));
    if (mistake) throw new FleetError("invalid_argument", `${field.name} ${mistake}.`);
  }
}

/** What to type into a field to get this JSON, if there is such a text. */
function typingOf({ kind, choices }: SchemaField, json: string): string | undefined {
  if (kind === "number") return NUMBER.test(json) ? json : undefined;
  if (kind === "choice") return choices.includes(json) ? json : undefined;
  if (kind === "json") return json;
  const value: unknown = JSON.parse(json);
  return typeof value === "string" && /^[^\r\n]+$/.test(value) ? value : undefined;
}

/** The reverse of `paramsFrom`. Nothing if the fields cannot show all of the params. */
export function typedFrom(fields: SchemaField[], json: string): Typed | undefined {
  const text = json.trim() || "{}";
  const params: unknown = JSON.parse(jsonOrText(text));
  if (!isJsonObject(params)) return undefined;
  const typed = new Map<string, string>();
  for (const name of Object.keys(params)) {
    const field = fields.find((each) => each.name === name);
    const typing = field && typingOf(field, memberOf(text, name)!);
    if (typing === undefined) return undefined;
    typed.set(name, typing);
  }
  return typed;
}
