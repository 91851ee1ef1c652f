import { Ajv, type ErrorObject, type Options } from "ajv";
import { Ajv2020 } from "ajv/dist/2020.js";
import { LRUCache } from "lru-cache";
import { parseExactJson } from "../../core/json.ts";
import { refitIntegers, rounded } from "./integers.ts";
import { draft2020Check, draft7Check } from "./meta-schemas.ts";
import type { Issue, Validator, Verdict } from "./types.ts";

/** As JSON Schema itself has it, unknown keywords and formats are only notes. */
const OPTIONS: Options = {
  strict: false,
  validateFormats: false,
  allErrors: true,
  useDefaults: true,
  ownProperties: true,
  addUsedSchema: false,
  logger: false,
  // `compile` does that itself.
  validateSchema: false,
  // 20.7 / 0.1 is not a whole number in floating point.
  multipleOfPrecision: 6,
};

let draft7: Ajv | undefined;
let draft2020: Ajv2020 | undefined;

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

function compile(schemaJson: string): Validator {
  const { $schema, ...schema } = JSON.parse(schemaJson) as Record<string, unknown>;
  if (schema.$async) throw new Error('"$async" is not supported');
  const isDraft7 = /draft-0\d/.test(String($schema));
  const ajv = isDraft7 ? (draft7 ??= new Ajv(OPTIONS)) : (draft2020 ??= new Ajv2020(OPTIONS));
  const isSchema = (isDraft7 ? draft7Check : draft2020Check)(ajv);
  if (!isSchema(schema)) throw new Error(`schema is invalid: ${ajv.errorsText(isSchema.errors)}`);
  const test = ajv.compile(schema);
  ajv.removeSchema(schema);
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
