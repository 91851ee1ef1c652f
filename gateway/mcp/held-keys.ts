// Revision 2026-07-28 has a client send a request again, under a new id, when its stream breaks. So the control plane
// holds an idempotency key for each acting call until its answer is on its way, and a repeat finds that key.
import { createHash } from "node:crypto";
import { harmless, randomKey } from "../../client/connection/plans.ts";
import { callerOf, type Fleet } from "../../client/fleet.ts";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import { compareText } from "../../core/fleet/order.ts";
import { isJsonObject, stringifyJson } from "../../core/json.ts";
import { IdempotencyService } from "../../proto/gen/fleetcall/v1/idempotency_pb.ts";

export interface HeldKey {
  readonly key: string;
  /** Whether an earlier request has had it. */
  readonly isRepeat: boolean;
}

const HOLD_MS = 5000;
const RELEASE_MS = 2000;
/** With these the call itself is refused too, in its own words. `not_found` is from a release that holds no keys. */
const NEED_NO_KEY: ErrorCode[] = [
  "permission_denied",
  "invalid_selector",
  "selector_parse_error",
  "invalid_invoke_scope",
  "not_found",
];

function inKeyOrder(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(inKeyOrder);
  if (!isJsonObject(value)) return value;
  const entries = Object.entries(value).sort(([one], [other]) => compareText(one, other));
  return Object.fromEntries(entries.map(([name, item]) => [name, inKeyOrder(item)]));
}

/** The key of one call of a tool. */
export class CallKey {
  private readonly fingerprint: string;

  constructor(
    private readonly fleet: Fleet,
    tool: string,
    args: object,
  ) {
    // A model that tries again words its reason anew.
    const call = stringifyJson([tool, inKeyOrder({ ...args, llm_reasoning: "" })]);
    this.fingerprint = createHash("sha256").update(call).digest("base64url");
  }

  /** Gives nothing if the call needs no key. Throws if it must not be sent. */
  async hold(selector: string | undefined, offered = randomKey()): Promise<HeldKey | undefined> {
    const request = { fingerprint: this.fingerprint, key: offered, selector };
    try {
      const { key } = await callerOf(this.fleet).run(harmless({ signal: AbortSignal.timeout(HOLD_MS) }), (attempt) =>
        attempt.client(IdempotencyService).holdKey(request, attempt.options),
      );
      return key === "" ? undefined : { key, isRepeat: key !== offered };
    } catch (error) {
      if (!(error instanceof FleetError)) throw error;
      if (NEED_NO_KEY.includes(error.code)) return undefined;
      if (error.code !== "cancelled" && error.code !== "connection_error") throw error;
      const cause = error.code === "cancelled" ? "The control plane did not answer in time." : error.message;
      const message = `The call was not sent, because it could not be recorded to keep it from running twice. ${cause}`;
      throw new FleetError("connection_error", message, { sent: false });
    }
  }

  /** If this fails, the next identical call is taken for a repeat, and its answer says so. */
  async release({ key }: HeldKey): Promise<void> {
    await callerOf(this.fleet)
      .run(harmless({ signal: AbortSignal.timeout(RELEASE_MS) }), (attempt) =>
        attempt.client(IdempotencyService).releaseKey({ fingerprint: this.fingerprint, key }, attempt.options),
      )
      .catch(() => {});
  }
}

/** It needs no signature: a client that changes it has only chosen an idempotency key of its own. */
export const toRequestState = ({ key, isRepeat }: HeldKey): string => `${isRepeat ? "repeat" : "first"}.${key}`;

export function fromRequestState(state: unknown): HeldKey {
  const [, kind, key] = /^(repeat|first)\.([\w-]{1,128})$/.exec(String(state)) ?? [];
  if (key !== undefined) return { key, isRepeat: kind === "repeat" };
  throw new FleetError("invalid_argument", "This requestState is not one that fleetcall gave out. Nothing was sent.");
}
