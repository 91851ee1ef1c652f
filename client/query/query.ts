import { type QueryAnswer, QueryService } from "../../proto/gen/fleetcall/v1/query_pb.ts";
import { type PayloadReader, writePayload } from "../arguments/payloads.ts";
import {
  ANY_TEXT,
  CALL,
  checkByRules,
  count,
  isDate,
  isText,
  type Rule,
  type Rules,
  TEXT,
  WHERE,
} from "../arguments/rules.ts";
import { lastResponse } from "../calls/waits.ts";
import type { Caller } from "../connection/caller.ts";
import type { QueryOptions, QueryResult } from "./types.ts";

const EXPRESSIONS: Rule = [(value) => [value].flat().every(isText), "an expression or a list of expressions"];
const TIME: Rule = [(value) => isText(value) || isDate(value), 'a valid Date, or text such as "2h" or "today"'];
const RULES: Rules<QueryOptions> = {
  ...CALL,
  ...WHERE,
  from: ANY_TEXT,
  selector: TEXT,
  of: TEXT,
  select: EXPRESSIONS,
  groupBy: EXPRESSIONS,
  orderBy: EXPRESSIONS,
  since: TIME,
  until: TIME,
  offset: count(0),
  limit: count(1),
};

const listOf = (given: string | readonly string[] = []): string[] => [given].flat();
const timeOf = (given: string | Date | undefined): string | undefined =>
  typeof given === "object" ? given.toJSON() : given;

function queryResult(answer: QueryAnswer, read: PayloadReader): QueryResult {
  const { columns, matched, skipped, sampleError, offline, unanswered, groups, warnings, hint, timeColumns } = answer;
  const { sinceAtMs, untilAtMs, keptSinceAtMs } = answer;
  return {
    columns,
    rows: answer.rowsJson.map(read) as QueryResult["rows"],
    matched,
    skipped,
    ...(sampleError && { sample_error: sampleError }),
    offline,
    unanswered,
    ...(groups !== undefined && { groups }),
    next_offset: answer.nextOffset ?? null,
    ...(sinceAtMs !== undefined && { since: Math.round(sinceAtMs) / 1000 }),
    ...(untilAtMs !== undefined && { until: Math.round(untilAtMs) / 1000 }),
    ...(keptSinceAtMs !== undefined && { kept_since: Math.round(keptSinceAtMs) / 1000 }),
    ...(warnings.length > 0 && { warnings }),
    ...(hint && { hint }),
    ...(timeColumns.length > 0 && { time_columns: timeColumns }),
  };
}

export async function query(caller: Caller, read: PayloadReader, options: QueryOptions): Promise<QueryResult> {
  checkByRules("query", RULES, options);
  const { from, selector, of, where, offset, limit } = options;
  const request = {
    ...{ from, selector, of, where, offset, limit },
    bindingsJson: writePayload(options.bindings, "bindings"),
    select: listOf(options.select),
    groupBy: listOf(options.groupBy),
    orderBy: listOf(options.orderBy),
    since: timeOf(options.since),
    until: timeOf(options.until),
  };
  const { answer } = await lastResponse(
    caller,
    options,
    (attempt) => attempt.client(QueryService).query(request, attempt.options),
    (response) => response.answer !== undefined,
  );
  return queryResult(answer!, read);
}
