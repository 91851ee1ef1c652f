import { FleetError, messageOf } from "../../core/errors.ts";
import { isThenable, oncePer } from "../shared.ts";
import { objectJsonOf } from "../user-values.ts";
import { refitIntegers } from "./integers.ts";
import type { Schema, StandardSchema, Validator, Verdict } from "./types.ts";

/** Callers need to know what params accept, and subscribers what a payload has become. */
type Side = "input" | "output";

const ANYTHING: Validator = { schemaJson: "", validate: (value) => ({ value }), validateOwn: (value) => ({ value }) };

function standardValidator({ "~standard": standard }: StandardSchema, side: Side): Validator {
  if (!standard.jsonSchema) throw new Error("it cannot export JSON Schema; use zod 4.2 or later, or a JSON Schema");
  const exported = standard.jsonSchema[side]({ target: "draft-2020-12", libraryOptions: { unrepresentable: "any" } });
  return {
    // The dialect is the default one, and would cost a model tokens with every function.
    schemaJson: objectJsonOf({ ...exported, $schema: undefined }, "it"),
    validateOwn: (value) => standard.validate(value),
    validate(value) {
      const retry = (verdict: Verdict): Verdict | Promise<Verdict> =>
        verdict.issues && refitIntegers(value, verdict.issues) ? standard.validate(value) : verdict;
      const verdict = standard.validate(value);
      return isThenable(verdict) ? verdict.then(retry) : retry(verdict);
    },
  };
}

async function convert(schema: Schema, side: Side): Promise<Validator> {
  if ("~standard" in schema) return standardValidator(schema as StandardSchema, side);
  if (Object.values(schema).some((field) => "~standard" in Object(field))) {
    throw new Error("its fields are schemas, but it is not one; wrap it in z.object(…)");
  }
  const { jsonSchemaValidator } = await import("./json-schema.ts");
  return jsonSchemaValidator(objectJsonOf(schema, "it"));
}

const converted = {
  input: oncePer((schema: Schema) => convert(schema, "input")),
  output: oncePer((schema: Schema) => convert(schema, "output")),
};

/** Readies a schema, once for all devices that share it. `owner` names its function or event in the error. */
export async function validatorFor(schema: Schema | undefined, side: Side, owner: string): Promise<Validator> {
  if (schema === undefined) return ANYTHING;
  try {
    if (Object(schema) !== schema) throw new Error("it is neither a zod schema nor a JSON Schema");
    return await converted[side](schema);
  } catch (cause) {
    const reason = messageOf(cause).replace(/\.$/, "");
    throw new FleetError("invalid_argument", `The schema of ${owner} is not usable: ${reason}.`, {}, { cause });
  }
}
