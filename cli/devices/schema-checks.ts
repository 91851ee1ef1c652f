// JSON Schema ignores what it does not know, so a slip in a schema would silently drop a limit.
import { messageOf, quote } from "../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, parseExactJson, stringifyJson } from "../../core/json.ts";
import { meantName } from "../../core/params/resemblance.ts";
import { describeIssues } from "../../edge-agent/schema/issues.ts";
import { validatorFor } from "../../edge-agent/schema/validator.ts";
import type { DataFile, DataPath } from "./data-file.ts";
import { NAMING, NESTING, subschemasOf } from "../../edge-agent/schema/subschemas.ts";

const KEYWORDS = [
  ...NAMING,
  ...NESTING,
  ...["type", "enum", "const", "default", "required", "dependentRequired", "format", "pattern"],
  ...["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "minLength", "maxLength"],
  ...["minItems", "maxItems", "uniqueItems", "minContains", "maxContains", "minProperties", "maxProperties"],
  ...["title", "description", "examples", "deprecated", "readOnly", "writeOnly", "contentEncoding", "contentMediaType"],
  ...["$schema", "$id", "$ref", "$comment", "$anchor", "$dynamicRef", "$dynamicAnchor"],
  // From draft 4 and OpenAPI.
  ...["id", "nullable", "example"],
];
const TYPES = ["string", "number", "integer", "boolean", "array", "object", "null"];
const RANGES = [
  ["minimum", "maximum"],
  ["minLength", "maxLength"],
  ["minItems", "maxItems"],
] as const;
/** What other formats call them. */
const OTHER_KEYWORDS = new Map(
  Object.entries({ min: "minimum", max: "maximum", choices: "enum", options: "enum", regex: "pattern" }),
);
const OTHER_TYPES = new Map(
  Object.entries({ text: "string", str: "string", int: "integer", float: "number", list: "array", dict: "object" }),
);

type Schema = Readonly<Record<string, unknown>>;
type Finding = [path: PropertyKey[], problem: string];

/** For an unknown key. There is none for one that may be a note, such as a unit. */
function adviceFor(value: JsonValue, meant = ""): string | undefined {
  if (value === null) return "If it is the rest of a text with a comma, put that text in quotes.";
  if (isJsonObject(value) && typeof value.type === "string" && !NESTING.includes(meant))
    return 'A field belongs under "properties".';
  return meant ? `Did you mean ${meant}?` : undefined;
}

function* keywordFindings(schema: JsonObject): Generator<Finding> {
  const absent = KEYWORDS.filter((keyword) => !(keyword in schema));
  for (const [key, value] of Object.entries(schema)) {
    if (KEYWORDS.includes(key) || key.startsWith("x-")) continue;
    const advice = adviceFor(value, OTHER_KEYWORDS.get(key) ?? meantName(key, absent));
    if (advice) yield [[key], `${quote(key)} is not a keyword of JSON Schema, and is ignored. ${advice}`];
  }
  for (const [least, most] of RANGES) {
    if (Number(schema[least]) > Number(schema[most])) yield [[least], `${least} is above ${most}, so no value fits.`];
  }
  const { properties, required } = schema;
  if (!isJsonObject(properties) || !Array.isArray(required)) return;
  const optional = Object.keys(properties).filter((name) => !required.includes(name));
  for (const [at, name] of required.entries()) {
    if (typeof name !== "string" || Object.hasOwn(properties, name)) continue;
    const meant = meantName(name, optional);
    if (meant) yield [["required", at], `${quote(name)} is not among the properties. Did you mean ${meant}?`];
  }
}

/** The values that a schema names and would itself refuse. */
async function* valueFindings(schema: JsonObject, { $schema, $defs, definitions }: Schema): AsyncGenerator<Finding> {
  const named: [path: PropertyKey[], noun: string, value: JsonValue][] = [];
  if (schema.default !== undefined) named.push([["default"], "default", schema.default]);
  if (Array.isArray(schema.enum)) schema.enum.forEach((value, at) => named.push([["enum", at], "choice", value]));
  if (named.length === 0) return;
  // One that refers to any other part of its root cannot be judged alone.
  const validator = await validatorFor({ $schema, $defs, definitions, ...schema }, "input", "").catch(() => undefined);
  const advice = schema.type === "boolean" ? " Write true or false." : "";
  for (const [path, noun, value] of named) {
    const json = stringifyJson(value);
    const { issues } = (await validator?.validate(parseExactJson(json))) ?? {};
    if (issues) yield [path, `The ${noun} ${json} does not fit its own schema: ${describeIssues(issues)}.${advice}`];
  }
}

/** Warns of keywords that are misspelt, and of defaults and choices that would be refused. */
export async function warnOfSchema({ warnAt }: Pick<DataFile, "warnAt">, at: DataPath, root: Schema): Promise<void> {
  for (const [schema, path] of subschemasOf(root, [...at])) {
    for (const [within, problem] of keywordFindings(schema)) warnAt([...path, ...within], problem);
    for await (const [within, problem] of valueFindings(schema, root)) warnAt([...path, ...within], problem);
  }
}

/** The validator's own words for this mistake name neither the value nor the fix. */
function unknownType(root: Schema): Finding | undefined {
  for (const [{ type = [] }, path] of subschemasOf(root)) {
    const stray = [type].flat().find((each) => typeof each === "string" && !TYPES.includes(each));
    if (typeof stray !== "string") continue;
    const meant = OTHER_TYPES.get(stray) ?? meantName(stray.normalize("NFKC"), TYPES);
    const advice = meant ? `Did you mean ${meant}?` : `Use one of ${TYPES.join(", ")}.`;
    return [[...path, "type"], `${quote(stray)} is not a type. ${advice}`];
  }
  return undefined;
}

/** Throws unless `schema` is absent or a usable JSON Schema, and warns of its likely mistakes. `owner` names its function or event. */
export async function checkSchemaAt(
  file: DataFile,
  at: DataPath,
  schema: Schema | null | undefined,
  owner: string,
): Promise<void> {
  if (!schema) return;
  await validatorFor(schema, "input", owner).catch((cause: unknown) => {
    const [within = [], problem] = unknownType(schema) ?? [];
    const message = problem ? `The schema of ${owner} is not usable: ${problem}` : messageOf(cause);
    throw file.mistakeAt([...at, ...within], message);
  });
  await warnOfSchema(file, at, schema);
}
