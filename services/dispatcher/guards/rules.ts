import { create, equals } from "@bufbuild/protobuf";
import { ROLES } from "../../../core/access/roles.ts";
import { effectOf } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { memberMatcher } from "../../../core/fleet/resolve.ts";
import { Guard } from "../../../core/guard/guard-set.ts";
import { checkRuleName } from "../../../core/guard/ids.ts";
import { checkLimit, type Limits } from "../../../core/limits.ts";
import { compilePredicate } from "../../../core/predicate/predicate.ts";
import { parseSelector, refuseEmptyFilters } from "../../../core/selector/parse.ts";
import { StoredGuardSchema } from "../../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import type { AddRuleRequest } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import { readSpan } from "../../requests.ts";
import type { Platform } from "../../service.ts";
import { devicesUnder, shortReason } from "./coverage.ts";

const APPROVAL_WAIT_MS = 15 * 60_000;
const VARIABLES = ["params", "caller", "targets", "labels"];

function checkRule({ name, selector: text, effect, when, approvalWaitMs }: AddRuleRequest, limits: Limits): void {
  checkRuleName(name);
  const selector = parseSelector(text, limits);
  if (selector.member?.axis === "event")
    throw new FleetError(
      "invalid_invoke_scope",
      `${quote(text)} names events. A rule is about functions, as in function(unlock).`,
    );
  refuseEmptyFilters(selector);
  if (effect !== "deny" && effect !== "ask")
    throw new FleetError("invalid_argument", `A rule's effect must be "deny" or "ask", not ${quote(effect)}.`);
  if (effect === "deny" && approvalWaitMs !== undefined)
    throw new FleetError("invalid_argument", "Only a rule that asks waits for an approval. To end a rule, release it.");
  const unknown =
    when === undefined
      ? undefined
      : [...compilePredicate(when, limits).names].find((each) => !VARIABLES.includes(each));
  if (unknown === undefined) return;
  const advice = `For a param, write params.${unknown}. Put text in quotes.`;
  throw new FleetError(
    "invalid_predicate",
    `A rule can read ${VARIABLES.join(", ")}, but not ${quote(unknown)}. ${advice}`,
  );
}

/** A rule that never applies denies nothing, so nobody would notice a slip in it. */
export function warningsAbout(platform: Platform, tenant: string, rule: Guard): string[] {
  const { when } = rule.stored;
  const { member } = rule.selector!;
  const functionsOf = member ? memberMatcher(member) : (device: KnownDevice) => device.functions;
  const matched = [...new Set(devicesUnder(platform, tenant, rule).flatMap((device) => functionsOf(device)))];
  if (matched.length === 0) return ["The rule matches no function at present. Check its selector with discover."];
  if (matched.every((each) => effectOf(each) === "stops"))
    return ["The rule matches only stop functions, which no guard holds back."];
  const captured = (pattern: RegExp): string[] => [
    ...new Set(Array.from(when.matchAll(pattern), (found) => found[1]!)),
  ];
  const isDeclared = (name: string): boolean =>
    matched.some(({ schemaJson }) => schemaJson === "" || schemaJson.includes(`"${name}":`));
  return [
    ...captured(/\bparams\.(\w+)\b(?!\()/g).flatMap((name) =>
      isDeclared(name) ? [] : `No matching function declares the param ${quote(name)}.`,
    ),
    ...captured(/\bcaller\.role\s*[=!]=\s*["'](\w*)["']/g).flatMap((role) =>
      ROLES.some((known) => known === role) ? [] : `${quote(role)} is not a role. The roles are ${ROLES.join(", ")}.`,
    ),
  ];
}

/** Adds a rule, unless the same one is there. */
export async function addRule(
  platform: Platform,
  { tenant, name: madeBy }: Principal,
  request: AddRuleRequest,
): Promise<Guard> {
  const { guards, settings, steady, store } = platform;
  const { name: id, selector, effect, when } = request;
  checkRule(request, settings.limits);
  const longestMs = store.retention.keepOperations;
  const approvalWaitMs =
    effect === "ask"
      ? readSpan("expires_in", request.approvalWaitMs ?? Math.min(APPROVAL_WAIT_MS, longestMs), longestMs)
      : undefined;
  const reason = shortReason(request.message);
  let rule = create(StoredGuardSchema, {
    id,
    kind: "rule",
    selector,
    effect,
    when,
    approvalWaitMs,
    reason,
    madeBy,
    createdAtMs: steady.now(),
  });
  await guards.update(tenant, id, ([earlier]) => {
    if (!earlier || earlier.endedAtMs !== undefined) {
      checkLimit(
        settings.limits,
        "rules",
        guards.of(tenant).standing.filter(({ stored }) => stored.kind === "rule").length + 1,
      );
      return [rule];
    }
    if (equals(StoredGuardSchema, earlier, { ...rule, madeBy: earlier.madeBy, createdAtMs: earlier.createdAtMs }))
      return void (rule = earlier);
    const advice = "To change it without a gap, add the new rule under another name, and then release this one.";
    throw new FleetError("conflict", `A different rule has the name ${quote(id)}. ${advice}`);
  });
  return new Guard(rule);
}
