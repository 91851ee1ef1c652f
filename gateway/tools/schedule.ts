import { z } from "zod";
import { parseInstant } from "../../core/instant.ts";
import { FleetError } from "../../core/errors.ts";
import { callFields, positiveCount, text, toMs, whereFields } from "./fields.ts";
import { answered, defineTool } from "./tool.ts";

function needed(name: string, action: string): never {
  throw new FleetError("invalid_argument", `${name} is needed for ${action}. Nothing was changed.`);
}

const timeOf = (given: string | undefined): Date | undefined => (given === undefined ? undefined : parseInstant(given));

export const schedule = defineTool({
  name: "schedule",
  description: "Repeat a call on a timer, also after you have gone. Read each run with await_replies.",
  effect: "writes",
  input: z.strictObject({
    action: z.enum(["create", "list", "show", "cancel"]),
    schedule_id: text.optional(),
    selector: text.optional(),
    ...callFields,
    ...whereFields,
    every: z.number().positive().optional().describe("Seconds"),
    cron: text.optional().describe("Or e.g. 30 2 * * *"),
    time_zone: text.optional(),
    start_at: text.optional(),
    after: text.optional().describe("A schedule_id to finish first"),
    until: text.optional().describe("RFC 3339"),
    count: positiveCount.optional(),
    until_where: text.optional().describe("CEL over the last run, e.g. results.all(r, r.result.done)"),
  }),
  refusal: "other",
  repeat: ({ action }) => (action === "create" ? {} : undefined),
  async handle({ action, schedule_id: id, ...args }, { fleet: { schedules }, heldKey, signal }) {
    const { llm_reasoning: llmReasoning, where, bindings, cron, after, count } = args;
    if (action === "list") {
      const listed = (await schedules.list({ signal })).schedules;
      return answered({ schedules: listed.map((each) => ({ ...each, recent: each.recent.slice(0, 1) })) });
    }
    if (action === "show") return answered(await schedules.get(id ?? needed("schedule_id", action), { signal }));
    if (action === "cancel")
      return answered(await schedules.cancel(id ?? needed("schedule_id", action), { signal, llmReasoning }));
    return answered(
      await schedules.create(args.selector ?? needed("selector", action), args.params, {
        ...{ signal, llmReasoning, where, bindings, cron, after, count },
        timeoutMs: toMs(args.timeout),
        idempotencyKey: args.idempotency_key ?? heldKey,
        everyMs: toMs(args.every),
        timeZone: args.time_zone,
        startAt: timeOf(args.start_at),
        until: timeOf(args.until),
        untilWhere: args.until_where,
      }),
    );
  },
});
