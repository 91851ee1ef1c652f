import { Ajv, type ErrorObject, type KeywordDefinition, type Options, type ValidateFunction } from "ajv";
import { Ajv2019 } from "ajv/dist/2019.js";
import { Ajv2020 } from "ajv/dist/2020.js";
import { LRUCache } from "lru-cache";
import { type JsonObject, parseExactJson } from "../../core/json.ts";
import { oncePer } from "../shared.ts";
import { isMultipleOf, normalise, patternOf } from "./dialects.ts";
import { refitIntegers, rounded } from "./integers.ts";
import { describeIssues } from "./issues.ts";
import { draft2020Check, draft7Check } from "./meta-schemas.ts";
import type { Issue, Validator, Verdict } from "./types.ts";

/** As JSON Schema itself has it, unknown keywords and formats are only notes. */
const OPTIONS: Options = {
  strict: false,
  validateFormats: false,
  allErrors: true,
  useDefaults: true,
  ownProperties: true,
  logger: false,
  // `compile` does that itself.
  validateSchema: false,
  code: { regExp: Object.assign((source: string) => patternOf(source), { code: "patternOf" }) },
};

const MULTIPLE_OF: KeywordDefinition = {
  keyword: "multipleOf",
  type: "number",
  schemaType: "number",
  errors: false,
  validate: isMultipleOf,
  error: { message: ({ schema }) => `must be a multiple of ${String(schema)}` },
};

const ajvFor = oncePer((Draft: typeof Ajv): Ajv =>
  new Draft(OPTIONS).removeKeyword("multipleOf").addKeyword(MULTIPLE_OF),
);

function issueOf({ instancePath, params, message = "is not valid" }: ErrorObject): Issue {
  const facts = params as Record<string, string | string[] | undefined>;
  const path = instancePath
    .split("/")
    .slice(1)
    .map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
  const extra = facts.additionalProperty ?? facts.unevaluatedProperty;
  if (typeof extra === "string") return { path: [...path, extra], message: "is not a known field" };
  if (typeof facts.missingProperty === "string")
    return { path: [...path, facts.missingProperty], message: "is required" };
  if (facts.allowedValues) return { path, message: `must be one of ${JSON.stringify(facts.allowedValues)}` };
  return { path, message, expected: facts.type };
}

function wantsFraction({ expected }: Issue): boolean {
  return [expected].flat().includes("number");
}

/** A keyword that takes several forms has a complaint for each form. The first of the innermost ones says most. */
function describeMistakes(errors: readonly ErrorObject[]): string {
  const isTelling = ({ instancePath: path }: ErrorObject, at: number): boolean =>
    !errors.some(({ instancePath: other }, place) => other.startsWith(`${path}/`) || (other === path && place < at));
  return describeIssues(errors.filter(isTelling).map(issueOf));
}

function compile(schemaJson: string): Validator {
  const { $schema, ...schema } = JSON.parse(schemaJson) as JsonObject;
  if (schema.$async) throw new Error('"$async" is not supported');
  const { hasOlderForms } = normalise(schema);
  const isDraft7 = typeof $schema === "string" && /draft-0\d/.test($schema);
  const isSchema = isDraft7 || hasOlderForms ? draft7Check(ajvFor(Ajv)) : draft2020Check(ajvFor(Ajv2020));
  if (!isSchema(schema)) throw new Error(describeMistakes(isSchema.errors!));
  const ajv = ajvFor(isDraft7 ? Ajv : hasOlderForms ? Ajv2019 : Ajv2020);
  let test: ValidateFunction;
  try {
    test = ajv.compile(schema);
  } finally {
    // Another schema may use the same ids.
    ajv.removeSchema();
  }
  const issuesIn = (value: unknown): Issue[] => (test(value) ? [] : test.errors!.map(issueOf));
  const validate = (value: unknown): Verdict => {
    // Ajv knows no bigints, so it judges a rounded copy. Its complaints about the original show where numbers are due.
    const plain = rounded(value);
    const issues = issuesIn(plain);
    if (issues.length > 0) return { issues };
    if (plain !== value) refitIntegers(value, issuesIn(value).filter(wantsFraction));
    return { value };
  };
  return { schemaJson, validate, validateOwn: (_value, json) => validate(parseExactJson(json)) };
}

const validators = new LRUCache<string, Validator>({ max: 1024, memoMethod: compile });

/** Throws if the text is not a JSON Schema. Equal schemas are compiled once. */
export function jsonSchemaValidator(schemaJson: string): Validator {
  return validators.memo(schemaJson);
}
