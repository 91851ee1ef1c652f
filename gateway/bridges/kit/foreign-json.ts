// JSON and JSON Schemas that other people's programs wrote.
import type { JsonObject } from "../../../core/json.ts";
import type { StandardSchema } from "../../../edge-agent/schema/types.ts";

const NOT_FINITE = /NaN|nan|Infinity|inf/;
const ESCAPE_QUOTE_OR_WORD = /\\.|"|-?(?:NaN|nan|Infinity|inf)\b/g;

/** Puts `null` in place of the numbers that JSON does not have, as Python and C write them. */
export function withoutNonFinite(text: string): string {
  let inString = false;
  const mend = (token: string): string => {
    if (token === '"') inString = !inString;
    return inString || !NOT_FINITE.test(token) ? token : "null";
  };
  return NOT_FINITE.test(text) ? text.replace(ESCAPE_QUOTE_OR_WORD, mend) : text;
}

/** A schema that is shown and not enforced. */
export function advisory(schema: JsonObject): StandardSchema & { shown: JsonObject } {
  const jsonSchema = { input: () => schema, output: () => schema };
  return { shown: schema, "~standard": { jsonSchema, validate: (value) => ({ value }) } };
}
