// A function's JSON Schema as fields, and what is typed into them as params. A device wrote the schema, so it may be anything.
import { FleetError, type JsonValue } from "../../../../client/browser.ts";
import { isJsonObject, jsonOrText, stringifyJson } from "../../../../core/json.ts";

const MOST_FIELDS = 50;

export interface SchemaField {
  name: string;
  kind: "text" | "number" | "choice" | "json";
  required: boolean;
  /** As JSON text. */
  choices: string[];
  usual: string;
  hint: string;
}

function fieldOf(name: string, schema: JsonValue, required: boolean): SchemaField {
  const {
    type,
    enum: values,
    default: usual,
    description,
    minimum,
    maximum,
  } = isJsonObject(schema) ? schema : ({} as Record<string, undefined>);
  const choices = (Array.isArray(values) ? values : type === "boolean" ? [true, false] : []).map((each) =>
    stringifyJson(each),
  );
  const kind =
    choices.length > 0
      ? "choice"
      : type === "string"
        ? "text"
        : type === "number" || type === "integer"
          ? "number"
          : "json";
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
    required,
    choices,
    hint,
    usual: usual === undefined ? "" : typeof usual === "string" ? usual : stringifyJson(usual),
  };
}

/** Nothing if the schema does not list its properties. */
export function fieldsOf(schema: JsonValue | undefined): SchemaField[] | undefined {
  if (!isJsonObject(schema) || !isJsonObject(schema.properties)) return undefined;
  const required = Array.isArray(schema.required) ? schema.required : [];
  const properties = Object.entries(schema.properties);
  return properties.length > MOST_FIELDS
    ? undefined
    : properties.map(([name, each]) => fieldOf(name, each, required.includes(name)));
}

/** Numbers are sent as they were typed, and an empty field is left out. */
export function paramsFrom(fields: SchemaField[], typed: ReadonlyMap<string, string>): string {
  const members = fields.flatMap(({ name, kind }) => {
    const text = typed.get(name) ?? "";
    if (kind === "text" ? text === "" : text.trim() === "") return [];
    if (kind === "number" && !/^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(text.trim()))
      throw new FleetError("invalid_argument", `${name} must be a number, such as 12 or 0.5.`);
    return `${JSON.stringify(name)}:${kind === "text" ? JSON.stringify(text) : jsonOrText(text.trim())}`;
  });
  return `{${members.join(",")}}`;
}
