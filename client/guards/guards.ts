import { FleetError } from "../../core/errors.ts";
import { type Guard as WireGuard, GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { checkName, checkSelector } from "../arguments/checks.ts";
import { ANY_TEXT, CALL, checkByRules, POSITIVE_SPAN, type Rules, TEXT } from "../arguments/rules.ts";
import type { Caller } from "../connection/caller.ts";
import { allPages } from "../connection/pages.ts";
import { randomKey, repeatableChange } from "../connection/plans.ts";
import { required } from "../discovery/discovery.ts";
import type { ClaimOptions, Guard, ListGuardsOptions, ReasonOptions, RuleOptions } from "./types.ts";

export const REASON: Rules<ReasonOptions> = { ...CALL, reason: ANY_TEXT };
const LIST: Rules<ListGuardsOptions> = {
  ...CALL,
  kind: [(value) => ["stop", "claim", "rule"].includes(value as string), '"stop", "claim" or "rule"'],
};
const CLAIM: Rules<ClaimOptions> = { ...REASON, forMs: POSITIVE_SPAN };
const RULE: Rules<RuleOptions> = {
  ...CALL,
  effect: [(value) => value === "deny" || value === "ask", '"deny" or "ask"'],
  when: TEXT,
  message: ANY_TEXT,
  expiresInMs: POSITIVE_SPAN,
};

function guardOf(guard: WireGuard): Guard {
  const { id, kind, selector, madeBy, reason, createdAtMs, expiresAtMs, effect, when, approvalWaitMs } = guard;
  return {
    guard_id: id,
    kind: kind as Guard["kind"],
    selector,
    by: madeBy,
    ...(reason && { [kind === "rule" ? "message" : "reason"]: reason }),
    created_at: createdAtMs / 1000,
    ...(expiresAtMs !== undefined && { expires_at: expiresAtMs / 1000 }),
    ...(effect && { effect: effect as Guard["effect"] }),
    ...(when && { when }),
    ...(approvalWaitMs !== undefined && { expires_in: approvalWaitMs / 1000 }),
    devices: guard.devices,
    device_ids: guard.deviceIds,
    offline: guard.offline,
    stored: guard.stored,
  };
}

/** Stops, claims and rules. `fleet.estop` makes a stop. */
export class Guards {
  constructor(private readonly caller: Caller) {}

  /** The guards in force, oldest first. */
  async list(options: ListGuardsOptions = {}): Promise<{ guards: Guard[] }> {
    checkByRules("list", LIST, options);
    const pages = await allPages(this.caller, options, (attempt, pageToken) =>
      attempt.client(GuardService).listGuards({ kind: options.kind, pageToken }, attempt.options),
    );
    return { guards: pages.flatMap(({ guards }) => guards).map(guardOf) };
  }

  /** Reserves the devices that match now, all or none. Claiming the same devices again renews the claim. */
  async claim(selector: string, options: ClaimOptions): Promise<Guard> {
    checkSelector(selector);
    checkByRules("claim", CLAIM, options ?? {});
    if (options?.forMs === undefined)
      throw new FleetError("invalid_argument", "A claim needs forMs: how long it lasts.");
    const { guard } = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(GuardService).claim({ selector, forMs: options.forMs, reason: options.reason }, attempt.options),
    );
    return guardOf(required(guard));
  }

  /** Makes matching calls fail, or wait for approval. For admins. */
  async addRule(name: string, selector: string, options: RuleOptions): Promise<Guard & { warnings?: string[] }> {
    checkName(name, "The rule's name");
    checkSelector(selector);
    checkByRules("addRule", RULE, options);
    const { effect, when, message, expiresInMs: approvalWaitMs } = options;
    const { guard, warnings } = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(GuardService).addRule({ name, selector, effect, when, message, approvalWaitMs }, attempt.options),
    );
    return { ...guardOf(required(guard)), ...(warnings.length > 0 && { warnings }) };
  }

  /** Ends a stop, a claim or a rule. Nothing is called or started again. */
  async release(guardId: string, options: ReasonOptions = {}): Promise<Guard & { released: true }> {
    checkName(guardId, "The guard's id");
    checkByRules("release", REASON, options);
    // With a key, a repeat says that it is one, and finding the guard ended is then no error.
    const plan = { ...repeatableChange(options), idempotencyKey: randomKey() };
    const { guard } = await this.caller.run(plan, (attempt) =>
      attempt.client(GuardService).releaseGuard({ id: guardId, reason: options.reason }, attempt.options),
    );
    return { ...guardOf(required(guard)), released: true };
  }
}
