import { z } from "zod";
import type { QueryResult } from "../../client/index.ts";
import { count, positiveCount, text, textOffsetField, whereFields } from "./fields.ts";
import { clip, DATA_TOKENS, mostThatFit, textPiece, tokensOf } from "./size.ts";
import { answered, defineTool } from "./tool.ts";

/** For a query that gives no limit. It leaves room in a context for the calls before and after. */
const USUAL_TOKENS = 2500;

const expressions = z.array(text).optional();

/** Ends the page early, so that `next_offset` leads to the rows that did not fit. */
function shorterPage(result: QueryResult, offset: number, budget: number): object {
  const page = (returned: number): QueryResult => ({
    ...result,
    rows: result.rows.slice(0, returned),
    next_offset: returned < result.rows.length ? offset + returned : result.next_offset,
  });
  const shorter = page(Math.max(1, mostThatFit(result.rows.length, budget, page)));
  if (tokensOf(shorter) <= DATA_TOKENS)
    return { ...shorter, cut: "Shortened. Aggregate, select less, or go on from next_offset with a limit." };
  const cut = "Shortened where it says [cut]. Select less, or repeat this call with limit 1 and text_offset 0.";
  return { ...shorter, rows: clip(shorter.rows, DATA_TOKENS - tokensOf(page(0))), cut };
}

export const query = defineTool({
  name: "query",
  description:
    "Filter, group, sort and average, like SQL. Rows have device_id, labels, status, online; results add outcome, " +
    "result, error; events add event, payload, ts; calls have ts, caller, function, params, reason, counts. Examples: " +
    "{from:devices, selector:device(type:pump), select:[device_id,status.hours], order_by:[status.hours desc], limit:3} " +
    "{from:results, of:last, group_by:[labels.line], select:[labels.line,avg(result.bar)]} " +
    "{from:events, since:1h, group_by:[device_id,event], order_by:[count() desc]} " +
    "{from:calls, selector:device(lamp-7).function(dim), limit:1}",
  effect: "reads",
  input: z.strictObject({
    from: z.enum(["devices", "results", "events", "calls"]),
    selector: text.optional(),
    of: text.optional().describe("For results: a correlation_id, or last"),
    ...whereFields,
    select: expressions.describe("Also sum, min, max, percentile(x,95), x as name"),
    group_by: expressions,
    order_by: expressions,
    since: text.optional().describe("2h, today or RFC 3339"),
    until: text.optional(),
    offset: count.optional(),
    limit: positiveCount.optional(),
    ...textOffsetField,
  }),
  refusal: "query",
  async handle({ group_by: groupBy, order_by: orderBy, text_offset, ...options }, { fleet, signal }) {
    const result = await fleet.query({ ...options, groupBy, orderBy, signal });
    if (text_offset !== undefined) return answered(textPiece(result.rows, text_offset));
    const budget = options.limit === undefined ? USUAL_TOKENS : DATA_TOKENS;
    return answered(tokensOf(result) <= budget ? result : shorterPage(result, options.offset ?? 0, budget));
  },
});
