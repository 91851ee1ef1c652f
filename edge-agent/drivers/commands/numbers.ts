// To a command a number is text, and 2.10 is not 2.1. These hand it over as the caller or the file wrote it.
import {
  type JsonObject,
  type JsonValue,
  parseExactJson,
  parseNumbersAsText,
  stringifyJson,
} from "../../../core/json.ts";
import { memberIn, partsOf } from "../../../core/params/schema-parts.ts";

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?$/i;

const isNumber = (value: unknown): value is number | bigint => typeof value === "number" || typeof value === "bigint";

/** The schemas that describe a param, or the members of a param that is a list. */
function schemasOf(root: JsonValue, name: string): JsonObject[] {
  const fields = partsOf([root], root).map(({ properties }) => memberIn(properties, name));
  const own = partsOf(fields, root);
  return partsOf([...own, ...own.map(({ items }) => items)], root);
}

const typesIn = (schemas: JsonObject[]): JsonValue[] => schemas.flatMap(({ type }) => type ?? []);
const listedIn = (schemas: JsonObject[]): JsonValue[] => schemas.flatMap((schema) => schema.enum ?? schema.const ?? []);

/** The listed texts that stand for this number. */
function textsFor(value: number | bigint, schemas: JsonObject[]): string[] {
  return listedIn(schemas).filter(
    (listed): listed is string =>
      typeof listed === "string" && listed.trim() !== "" && Number(listed) === Number(value),
  );
}

export function takesNumbers(root: JsonValue, name: string): boolean {
  const schemas = schemasOf(root, name);
  return typesIn(schemas).some((type) => type === "number" || type === "integer") || listedIn(schemas).some(isNumber);
}

/** `enum: [2.9, 2.10]` lists texts. A caller may still send one as a number, if only one has that value. */
export function withListedTexts(params: JsonObject, root: JsonValue): JsonObject {
  const listed = (name: string, value: JsonValue): JsonValue => {
    if (Array.isArray(value)) return value.map((item) => listed(name, item));
    if (!isNumber(value) || takesNumbers(root, name)) return value;
    const texts = textsFor(value, schemasOf(root, name));
    return texts.length === 1 ? texts[0]! : value;
  };
  return Object.fromEntries(Object.entries(params).map(([name, value]) => [name, listed(name, value)]));
}

function asWritten(value: JsonValue, written: JsonValue | undefined, schemas: JsonObject[]): JsonValue {
  if (Array.isArray(value) && Array.isArray(written))
    return value.map((item, at) => (isNumber(item) ? asWritten(item, written[at], schemas) : item));
  if (!isNumber(value) || typeof written !== "string") return value;
  const listed = textsFor(value, schemas);
  const text = listed.length === 0 || listed.includes(written) ? written : listed[0]!;
  // The schema says that this is a number, and a program would read YAML's 010 as eight.
  if (!JSON_NUMBER.test(text)) return value;
  if (listed.length > 0) return text;
  // A program that wants an integer cannot read the 3.0 that some clients send for one.
  if (typesIn(schemas).includes("integer") && Number.isInteger(value) && /\.|^-?\d+e/i.test(written)) return value;
  // The check for options saw no sign in -0.
  return written.startsWith("-") === stringifyJson(value).startsWith("-") ? written : value;
}

/**
 * Valid params with each number as text, for arguments and variables, and as JSON for stdin. `sentJson` is what the
 * caller sent, and `writtenSchema` the schema with each number as the file's text.
 */
export function paramsAsWritten(
  params: JsonObject,
  sentJson: string,
  writtenSchema: JsonValue,
): { values: JsonObject; json: string } {
  const [sent, typed] = [parseNumbersAsText(sentJson || "{}"), parseExactJson(sentJson || "{}")];
  const members = Object.entries(params).map(([name, value]) => {
    const schemas = schemasOf(writtenSchema, name);
    const text = asWritten(value, memberIn(sent, name) ?? schemas.find((each) => "default" in each)?.default, schemas);
    // A number that picked a listed text is still a number on stdin.
    const isExact =
      (isNumber(value) || isNumber(memberIn(typed, name))) && typeof text === "string" && JSON_NUMBER.test(text);
    return { name, text, json: `${JSON.stringify(name)}:${isExact ? text : stringifyJson(value)}` };
  });
  return {
    values: Object.fromEntries(members.map(({ name, text }) => [name, text])),
    json: `{${members.map(({ json }) => json).join(",")}}`,
  };
}
