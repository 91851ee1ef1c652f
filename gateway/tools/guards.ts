// No tool releases a stop or approves a call. Those are for people.
import { z } from "zod";
import { FleetError } from "../../core/errors.ts";
import { kindOfId } from "../../core/guard/ids.ts";
import { reasonField, text, toMs } from "./fields.ts";
import { withOutcomes } from "./groups.ts";
import { reportTo } from "./operations.ts";
import { answered, defineTool } from "./tool.ts";

const CLAIM_SECONDS = 300;
const UNCONFIRMED =
  "The devices in errors, offline_devices, without_function_devices and still_running_devices may still be moving. Tell a person now.";
const NO_DEVICE =
  "No device matches, so nothing was stopped. Check the selector, and stop again. This stop stands for later matches until a person releases it.";

function refuse(message: string): never {
  throw new FleetError("invalid_argument", `${message} Nothing was changed.`);
}

export const estop = defineTool({
  name: "estop",
  description:
    "Emergency stop: halt these devices and end their work. Nothing acts on them until a person releases it.",
  effect: "stops",
  input: z.strictObject({
    selector: text.describe("Devices only; device(*) for all"),
    reason: z.string().optional(),
    timeout: z.number().positive().optional().describe("Seconds to confirm, default 5"),
    ...reasonField,
  }),
  refusal: "estop",
  async handle({ selector, reason, timeout, llm_reasoning }, run) {
    const options = {
      reason: reason ?? llm_reasoning,
      timeoutMs: toMs(timeout),
      signal: run.signal,
      onProgress: reportTo(run),
    };
    const { results, errors, ...facts } = await run.fleet.estop(selector, options);
    const covered = facts.candidates + facts.offline + facts.without_function;
    const next = (!facts.confirmed || facts.still_running_devices) && { next: covered > 0 ? UNCONFIRMED : NO_DEVICE };
    return {
      answer: withOutcomes({ ...next, ...facts }, { errors }, { results: run.shown(results) }),
      isError: !facts.confirmed,
    };
  },
});

export const claim = defineTool({
  name: "claim",
  description:
    "Reserve devices so that only your token acts on them; claim again to renew. list shows stops and rules too.",
  effect: "writes",
  destructive: false,
  input: z.strictObject({
    action: z.enum(["claim", "release", "list"]).optional().describe("Default claim"),
    selector: text.optional().describe("Devices only"),
    for: z.number().positive().optional().describe(`Seconds, default ${CLAIM_SECONDS}`),
    guard_id: text.optional().describe("The claim to release"),
    ...reasonField,
  }),
  refusal: "other",
  async handle(
    { action = "claim", selector, for: seconds = CLAIM_SECONDS, guard_id, llm_reasoning: reason },
    { fleet, signal },
  ) {
    if (action === "list") return answered(await fleet.guards.list({ signal }));
    if (action === "claim")
      return answered(
        await fleet.guards.claim(selector ?? refuse("selector is needed."), { forMs: seconds * 1000, reason, signal }),
      );
    if (guard_id === undefined) refuse("guard_id is needed. The action list shows it.");
    if (kindOfId(guard_id) !== "claim") refuse("This releases only claims. A person must release a stop or a rule.");
    return answered(await fleet.guards.release(guard_id, { reason, signal }));
  },
});
