// The one decision on whether a call may reach a target. It is made when the call starts, and again at each hand-over.
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Grants } from "../access/grants.ts";
import { DENIED, type Refusal } from "../admission.ts";
import { type Capability, effectOf } from "../device.ts";
import { messageOf } from "../errors.ts";
import type { CallParams } from "../params/call-params.ts";
import { Condition } from "../predicate/condition.ts";
import { matchesFilter } from "../selector/match.ts";
import type { Guard, GuardedDevice, GuardSet } from "./guard-set.ts";

/** What is the same for all targets of a call. */
export interface CallFacts {
  readonly caller: { readonly name: string; readonly role: string };
  /** Whoever authorized an OAuth client. A rule that would apply to them applies to it, whatever its name and role. */
  readonly authorizer?: CallFacts["caller"] | undefined;
  /** Left out for a token that covers everything. */
  readonly grants: Grants | undefined;
  readonly params: CallParams;
  readonly targets: number;
  readonly startedAtMs: number;
  /** `possible` while the call has not started, and so can still be made to wait for one. */
  readonly approval: "possible" | "given" | "missing";
}

export type Verdict =
  | { readonly kind: "refused"; readonly refusal: Refusal; readonly guard?: Guard }
  | { readonly kind: "asks"; readonly rule: Guard }
  /** `passed` are the rules that read the params and did not apply to them. */
  | { readonly kind: "admitted"; readonly passed: readonly Guard[] };

interface Evaluation {
  readonly condition: Condition;
  /** The answer, if it is the same for every device. */
  same?: boolean | string;
}

const ADMITTED: Verdict = { kind: "admitted", passed: [] };
const NOT_GRANTED: Verdict = { kind: "refused", refusal: DENIED };

const refused = (guard: Guard, outcome: Outcome, code: string, does: string): Verdict => ({
  kind: "refused",
  guard,
  refusal: { outcome, error: { code, message: guard.describe(does) } },
});

/** Judges the targets of one call, by the guards of one moment. */
export class Admitter {
  private readonly endings: readonly Guard[];
  /** By rule and by the params as one kind of function gets them. */
  private evaluations: Map<Guard, Map<object, Evaluation>> | undefined;
  private readonly asAuthorizer: Admitter | undefined;

  constructor(
    private readonly guards: GuardSet,
    private readonly call: CallFacts,
  ) {
    this.endings = guards.endingsSince(call.startedAtMs, call.caller.name);
    this.asAuthorizer =
      call.authorizer && new Admitter(guards, { ...call, caller: call.authorizer, authorizer: undefined });
  }

  /** Whether it would admit every target, so that none needs to be looked at. */
  get admitsAll(): boolean {
    return !this.call.grants && this.guards.standing.length === 0 && this.endings.length === 0;
  }

  /** The order is the token's grants, stops, claims and rules. */
  admit(device: GuardedDevice, capability: Capability): Verdict {
    const { grants, caller } = this.call;
    if (grants && !grants.covers(device, "function", capability)) return NOT_GRANTED;
    const effect = effectOf(capability);
    if (effect === "stops") return ADMITTED;
    const { stops, claim, rules } = this.guards.on(device);
    if (effect === "acts") {
      // This holds after a release too, so that nothing moves by itself then.
      const ending = this.endings.find((guard) => guard.covers(device));
      if (ending?.stored.kind === "stop") return refused(ending, Outcome.CANCELLED, "cancelled", "ended this call");
      if (stops[0])
        return refused(stops[0], Outcome.DENIED, "stopped", "stands on this device until an operator releases it");
      if (ending) return refused(ending, Outcome.CANCELLED, "cancelled", "ended before this call started");
      if (claim && claim.stored.madeBy !== caller.name)
        return refused(claim, Outcome.DENIED, "claimed", "reserves this device");
    }
    return rules.length === 0 ? ADMITTED : this.judgeByRules(rules, device, capability);
  }

  private judgeByRules(rules: readonly Guard[], device: GuardedDevice, capability: Capability): Verdict {
    const { approval } = this.call;
    const passed: Guard[] = [];
    let asking: Guard | undefined;
    for (const rule of rules) {
      const { member } = rule.selector!;
      const denies = rule.stored.effect !== "ask";
      if (member && !matchesFilter(member.filter, capability.name, capability.labels)) continue;
      if (!denies && approval === "given") continue;
      const applies = this.evaluate(rule, device, capability) || this.asAuthorizer?.evaluate(rule, device, capability);
      if (typeof applies === "string")
        return refused(
          rule,
          Outcome.DENIED,
          "rule_denied",
          `denies this call, since it cannot be evaluated (${applies})`,
        );
      if (applies && denies) return refused(rule, Outcome.DENIED, "rule_denied", "denies this call");
      if (applies) asking ??= rule;
      else if (rule.when!.names.has("params")) passed.push(rule);
    }
    if (!asking) return { kind: "admitted", passed };
    if (approval === "possible") return { kind: "asks", rule: asking };
    return refused(
      asking,
      Outcome.DENIED,
      "rule_denied",
      "now needs an approval for this call. Send it again to ask for one",
    );
  }

  /** Gives the reason if it is neither true nor false. */
  private evaluate(rule: Guard, device: GuardedDevice, capability: Capability): boolean | string {
    const { when } = rule;
    if (!when) return true;
    const { caller, targets } = this.call;
    const reading = when.names.has("params") ? this.call.params.readFor(capability, device.isBridged) : undefined;
    if (reading?.doubt) return reading.doubt;
    this.evaluations ??= new Map();
    const ofRule = this.evaluations.get(rule) ?? new Map<object, Evaluation>();
    const known = ofRule.get(reading ?? rule) ?? {
      condition: new Condition(when, {
        params: reading?.effective ?? {},
        caller: { name: caller.name, role: caller.role },
        targets,
      }),
    };
    this.evaluations.set(rule, ofRule.set(reading ?? rule, known));
    if (known.same !== undefined) return known.same;
    try {
      const { matched, error } = known.condition.test(device);
      if (!when.names.has("labels")) known.same = error ?? matched;
      return error ?? matched;
    } catch (error) {
      return messageOf(error);
    }
  }
}
