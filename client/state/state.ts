import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError } from "../../core/errors.ts";
import {
  type StateEntry,
  StateService,
  type WaitForStateRequestSchema,
  type WaitForStateResponse,
} from "../../proto/gen/fleetcall/v1/state_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { checkName } from "../arguments/checks.ts";
import { required } from "../discovery/discovery.ts";
import type { CallOptions } from "../options.ts";
import { type PayloadReader, writeValue } from "../arguments/payloads.ts";
import { harmless, randomKey, writing } from "../connection/plans.ts";
import {
  ANY_TEXT,
  CALL,
  checkByRules,
  count,
  POSITIVE_SPAN,
  REASONED,
  type Rule,
  type Rules,
  TEXT,
  WAIT,
} from "../arguments/rules.ts";
import { lastResponse } from "../calls/waits.ts";
import type * as Types from "./types.ts";

const REVISION: Rule = [(value) => Number.isSafeInteger(value) && (value as number) >= 0, "a revision, or 0"];
const DELETE: Rules<Types.DeleteStateOptions> = { ...REASONED, ifRevision: REVISION };
const SET: Rules<Types.SetStateOptions> = { ...DELETE, expiresInMs: POSITIVE_SPAN };
const LIST: Rules<Types.ListStateOptions> = { ...CALL, prefix: ANY_TEXT, after: ANY_TEXT, limit: count(1) };
const WAIT_FOR: Rules<Types.WaitForStateOptions> = { ...CALL, timeoutMs: WAIT, afterRevision: REVISION };
const UNLOCK: Rules<Types.UnlockOptions> = { ...REASONED, leaseId: TEXT };
const LOCK: Rules<Types.LockOptions> = { ...UNLOCK, leaseMs: POSITIVE_SPAN, waitMs: WAIT };

const UNSURE = "The change may have been made: read the key before you repeat it.";

function check(call: string, key: string, rules: Record<string, Rule>, options: object): void {
  checkName(key, "The key");
  checkByRules(call, rules, options);
}

/** Keys with JSON values that the whole tenant shares, and locks on them. */
export class State {
  constructor(
    private readonly caller: Caller,
    private readonly read: PayloadReader,
  ) {}

  /** A key that has no value is no error: see `found`. */
  async get(key: string, options: CallOptions = {}): Promise<Types.StateEntry> {
    check("get", key, CALL, options);
    const { entry } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(StateService).getState({ key }, attempt.options),
    );
    return this.result(entry);
  }

  async set(key: string, value: unknown, options: Types.SetStateOptions = {}): Promise<Types.StateEntry> {
    check("set", key, SET, options);
    const { expiresInMs, ifRevision, llmReasoning } = options;
    const request = { key, valueJson: writeValue(value, "The value"), expiresInMs, ifRevision, llmReasoning };
    const { entry } = await this.caller.run(writing(options, false, UNSURE), (attempt) =>
      attempt.client(StateService).setState(request, attempt.options),
    );
    return this.result(entry);
  }

  async delete(key: string, options: Types.DeleteStateOptions = {}): Promise<{ key: string; deleted: boolean }> {
    check("delete", key, DELETE, options);
    const request = { key, ifRevision: options.ifRevision, llmReasoning: options.llmReasoning };
    const { deleted } = await this.caller.run(writing(options, false, UNSURE), (attempt) =>
      attempt.client(StateService).deleteState(request, attempt.options),
    );
    return { key, deleted };
  }

  /** Lists the keys that have a value or a lock, in order, a page at a time. */
  async list(
    options: Types.ListStateOptions = {},
  ): Promise<{ entries: Types.StateEntry[]; next_after: string | null }> {
    checkByRules("list", LIST, options);
    const { prefix, after, limit } = options;
    const { entries, nextAfter } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(StateService).listState({ prefix, after, limit }, attempt.options),
    );
    return { entries: entries.map((entry) => this.result(entry)), next_after: nextAfter || null };
  }

  /** Waits until a key has a value, which makes it a signal. */
  async wait(key: string, options: Types.WaitForStateOptions = {}): Promise<Types.StateEntry & { timed_out: boolean }> {
    check("wait", key, WAIT_FOR, options);
    const { signal, timeoutMs: waitMs = 30_000, afterRevision = 0 } = options;
    const until = { case: "afterRevision", value: afterRevision } as const;
    const { entry, timedOut } = await this.waitFor({ key, until }, { signal, waitMs });
    return { ...this.result(entry), timed_out: timedOut };
  }

  /** Takes a key's lock, or with its `leaseId` renews it. While it is held, no other token can change the key. */
  async lock(key: string, options: Types.LockOptions = {}): Promise<Types.HeldLock> {
    check("lock", key, LOCK, options);
    const { leaseMs, leaseId = randomKey(), llmReasoning, signal } = options;
    const { clock } = this.caller;
    for (const endsAtMs = clock.monotonic() + (options.waitMs ?? 0); ;) {
      try {
        const { lock } = await this.caller.run(writing(options, true, UNSURE), (attempt) =>
          attempt.client(StateService).acquireLock({ key, leaseMs, leaseId, llmReasoning }, attempt.options),
        );
        const { holder, expiresAtMs } = required(lock);
        return { key, holder, lease_id: leaseId, expires_at: expiresAtMs / 1000 };
      } catch (error) {
        const waitMs = endsAtMs - clock.monotonic();
        if (!(error instanceof FleetError && error.code === "conflict" && waitMs > 0)) throw error;
        await this.waitFor({ key, until: { case: "unlocked", value: true } }, { signal, waitMs });
      }
    }
  }

  /** Only the holder can. */
  async unlock(key: string, options: Types.UnlockOptions = {}): Promise<{ key: string; released: true }> {
    check("unlock", key, UNLOCK, options);
    const request = { key, leaseId: options.leaseId, llmReasoning: options.llmReasoning };
    await this.caller.run(writing(options, false, UNSURE), (attempt) =>
      attempt.client(StateService).releaseLock(request, attempt.options),
    );
    return { key, released: true };
  }

  private waitFor(
    { key, until }: MessageInitShape<typeof WaitForStateRequestSchema>,
    wait: CallOptions & { waitMs: number },
  ): Promise<WaitForStateResponse> {
    return lastResponse(
      this.caller,
      wait,
      (attempt, timeoutMs) => attempt.client(StateService).waitForState({ key, until, timeoutMs }, attempt.options),
      ({ entry }) => entry !== undefined,
    );
  }

  private result(entry: StateEntry | undefined): Types.StateEntry {
    const { key, valueJson, revision, updatedBy, updatedAtMs, expiresAtMs, lock } = required(entry);
    return {
      key,
      found: revision > 0,
      value: this.read(valueJson),
      revision,
      ...(revision > 0 && { updated_by: updatedBy, updated_at: updatedAtMs / 1000 }),
      ...(expiresAtMs !== undefined && { expires_at: expiresAtMs / 1000 }),
      ...(lock && { lock: { holder: lock.holder, expires_at: lock.expiresAtMs / 1000 } }),
    };
  }
}
