// What a large answer says of all its results together, and the query that goes further.
import { fieldSummaries } from "../../client/discovery/discovery.ts";
import { ValueTally } from "../../core/fleet/histogram.ts";
import { Summariser } from "../../core/query/summary.ts";
import type { Row } from "./groups.ts";
import { clip } from "./size.ts";

const SUMMARY_TOKENS = 700;
const CODES_SHOWN = 10;

export function summaryOf(correlationId: string, rows: readonly Row[]): { summary: unknown; query: object } {
  const [results, codes] = [new Summariser(), new ValueTally()];
  for (const { result, error } of rows) {
    if (error) codes.add(error.code, 1);
    else if (result !== undefined) results.add(result);
  }
  const fields = results.result().fields.map((field) => ({
    ...field,
    key: `result${/^[^[]/.test(field.key) ? "." : ""}${field.key}`,
  }));
  const errors = Object.fromEntries(codes.top(CODES_SHOWN).map(({ value, count }) => [value, count]));
  const number = fields.find(({ min }) => min !== undefined)?.key;
  const further = number
    ? { select: ["device_id", number], order_by: [`${number} desc`], limit: 10 }
    : { group_by: [fields.find(({ values }) => values.length > 1)?.key ?? "outcome"] };
  return {
    summary: clip({ ...(codes.size > 0 && { errors }), results: fieldSummaries(fields) }, SUMMARY_TOKENS),
    query: { from: "results", of: correlationId, ...further },
  };
}
