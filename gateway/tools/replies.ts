// The tools that take a correlation id.
import { z } from "zod";
import { FleetError, quote } from "../../core/errors.ts";
import { compareText } from "../../core/fleet/order.ts";
import { OUTCOME_NAMES } from "../../core/outcomes.ts";
import { count, positiveCount, reasonField, seconds, text, textOffsetField } from "./fields.ts";
import { type Row, targetPage, withOutcomes } from "./groups.ts";
import { expectedParams, reportTo } from "./operations.ts";
import { textPiece } from "./size.ts";
import { answered, defineTool } from "./tool.ts";

const DEFAULT_WAIT_S = 10;

const byTarget = (a: Row, b: Row): number =>
  compareText(a.device_id, b.device_id) || compareText(a.function, b.function);

export const awaitReplies = defineTool({
  name: "await_replies",
  description: "Wait for an operation and read its outcomes. They are stored, so this can be repeated at any time.",
  effect: "reads",
  input: z.strictObject({
    correlation_id: text,
    timeout: seconds.optional().describe("Seconds, default 10"),
    until: positiveCount.optional().describe("Stop waiting at this many replies"),
    cursor: text.optional().describe("A next_cursor: only newer outcomes"),
    outcome: z.enum(OUTCOME_NAMES).optional(),
    offset: count.optional().describe("Lists every target in pages, from 0"),
    device_id: text.optional().describe("Only this device"),
    ...textOffsetField,
  }),
  refusal: "await_replies",
  rest: "Repeat this call with text_offset 0 for the whole text.",
  async handle(args, run) {
    const { correlation_id, timeout = DEFAULT_WAIT_S, until, cursor, outcome, offset, device_id, text_offset } = args;
    const timeoutMs = Math.min(timeout * 1000, run.leftMs());
    const options = { timeoutMs, until, cursor, signal: run.signal, onProgress: reportTo(run) };
    const { replies: allReplies, others: allOthers, ...facts } = await run.fleet.awaitReplies(correlation_id, options);
    const isAsked = (row: Row): boolean => device_id === undefined || row.device_id === device_id;
    if (facts.done && cursor === undefined && !allReplies.some(isAsked) && !allOthers.some(isAsked)) {
      throw new FleetError("not_found", `${quote(device_id ?? "")} is not a target of ${correlation_id}.`);
    }
    const isWanted = (row: Row): boolean => isAsked(row) && (outcome === undefined || row.outcome === outcome);
    const [wanted, others] = [allReplies.filter(isWanted), allOthers.filter(isWanted)];
    const replies = text_offset === undefined ? run.shown(wanted) : wanted;
    const rows = [...replies, ...others].sort(byTarget);
    // Only the rows, since the counts around them change while the operation runs.
    if (text_offset !== undefined) return answered(textPiece(rows, text_offset));
    const head = { ...facts, ...(await expectedParams(run, rows)) };
    if (offset !== undefined) return answered(targetPage(head, rows, offset));
    if (device_id !== undefined) return answered({ ...head, replies, others });
    return answered(withOutcomes(head, { others }, { replies }));
  },
});

export const cancel = defineTool({
  name: "cancel",
  description: "Stop an operation: drop the calls that have not started and abort those that are running.",
  effect: "stops",
  input: z.strictObject({ correlation_id: text, ...reasonField }),
  refusal: "cancel",
  async handle({ correlation_id, llm_reasoning }, { fleet, signal }) {
    return answered(await fleet.cancel(correlation_id, { llmReasoning: llm_reasoning, signal }));
  },
});
