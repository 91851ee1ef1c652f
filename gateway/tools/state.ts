import { z } from "zod";
import { RawJson } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { jsonOrText } from "../../core/json.ts";
import { count, reasonField, text, textOffsetField, toMs, waitSeconds } from "./fields.ts";
import { DATA_TOKENS, mostThatFit, textPiece } from "./size.ts";
import { answered, defineTool } from "./tool.ts";

const WHOLE_VALUE = "For a whole value, call get_state with its key and text_offset 0.";

function refuse(message: string): never {
  throw new FleetError("invalid_argument", `${message} Nothing was changed.`);
}

export const getState = defineTool({
  name: "get_state",
  description: "Read a key that all agents share, or wait until it is set. With no key, list them.",
  effect: "reads",
  input: z.strictObject({
    key: text.optional(),
    wait: waitSeconds.optional().describe("Seconds to wait for a value"),
    after_revision: count.optional().describe("Wait for a newer one than this"),
    prefix: z.string().optional().describe("For a list"),
    after: z.string().optional().describe("A list's next_after"),
    ...textOffsetField,
  }),
  refusal: "other",
  rest: WHOLE_VALUE,
  async handle({ key, wait, after_revision, prefix, after, text_offset }, run) {
    const { state } = run.fleet;
    const { signal } = run;
    if (key === undefined) {
      if (wait) refuse("To wait, give a key.");
      const page = await state.list({ prefix, after, signal });
      const some = (most: number): typeof page.entries => page.entries.slice(0, most);
      const entries = some(Math.max(1, mostThatFit(page.entries.length, DATA_TOKENS, some)));
      return answered({
        next_after: entries.length < page.entries.length ? entries.at(-1)!.key : page.next_after,
        entries,
      });
    }
    const timeoutMs = Math.min((wait ?? 30) * 1000, run.leftMs());
    const waits = wait || after_revision !== undefined;
    const entry = await (waits
      ? state.wait(key, { timeoutMs, afterRevision: after_revision, signal })
      : state.get(key, { signal }));
    return answered(text_offset === undefined ? entry : textPiece(entry.value, text_offset));
  },
});

export const setState = defineTool({
  name: "set_state",
  description: "Set or delete a shared key, or lock it against others for a time.",
  effect: "writes",
  input: z.strictObject({
    key: text,
    action: z.enum(["set", "delete", "lock", "unlock"]).optional().describe("Default set"),
    value: z.unknown().optional().meta({ type: "string" }).describe("JSON; other text is stored as a string"),
    if_revision: count.optional().describe("Only if it is at this revision; 0: only if it is new"),
    expires_in: z.number().positive().optional().describe("Seconds that the value or the lock (30) lasts"),
    wait: waitSeconds.optional().describe("Seconds to wait for a lock"),
    lease_id: text.optional().describe("Renews that lock"),
    ...reasonField,
  }),
  refusal: "other",
  rest: WHOLE_VALUE,
  async handle(
    { key, action = "set", value, if_revision: ifRevision, expires_in, wait = 0, lease_id: leaseId, llm_reasoning },
    run,
  ) {
    const { state } = run.fleet;
    const common = { signal: run.signal, llmReasoning: llm_reasoning };
    if ((action === "set") !== (value !== undefined))
      refuse(action === "set" ? "value is needed." : `${action} takes no value.`);
    if (action === "set") {
      const given = typeof value === "string" ? new RawJson(jsonOrText(value)) : value;
      return answered(await state.set(key, given, { ...common, ifRevision, expiresInMs: toMs(expires_in) }));
    }
    if (action === "delete") return answered(await state.delete(key, { ...common, ifRevision }));
    if (ifRevision !== undefined) refuse(`${action} takes no if_revision.`);
    if (action === "unlock") return answered(await state.unlock(key, { ...common, leaseId }));
    const waitMs = Math.min(wait * 1000, run.leftMs());
    return answered(await state.lock(key, { ...common, leaseId, leaseMs: toMs(expires_in), waitMs }));
  },
});
