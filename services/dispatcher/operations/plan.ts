import { createHash, randomBytes } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { effectOf, functionOf } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { hintFor } from "../../../core/fleet/hint.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { type Matches as Resolved, resolveTargets, type Target } from "../../../core/fleet/resolve.ts";
import { isSameJson } from "../../../core/json.ts";
import { checkLimit, type Limits } from "../../../core/limits.ts";
import { readConcurrency, readTiming, type Timing } from "../../../core/operation/options.ts";
import { readParams } from "../../../core/operation/params.ts";
import type { OperationState } from "../../../core/operation/state.ts";
import { CallParams } from "../../../core/params/call-params.ts";
import { parseSelector, refuseEmptyFilters } from "../../../core/selector/parse.ts";
import type { Selector } from "../../../core/selector/selector.ts";
import { type Started, StartedSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { type OperationSpec, OperationSpecSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import { readCondition } from "../../requests.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { Facts } from "../../access/audit.ts";
import type { Asked } from "../../server/api.ts";
import { cutText } from "../../store/write-behind.ts";
import { admissionFor, admitterAtStart } from "../guards/admitters.ts";
import { defaultTimeoutOf } from "./default-timeout.ts";
import { screen } from "./screening.ts";

const DEVICES_NAMED = 100;
const LONGEST_REASON = 4096;

export type FleetTarget = Target<KnownDevice>;

/** The part of an earlier operation to which a call is limited. */
export interface Narrowing {
  readonly correlationId: string;
  readonly devices: ReadonlySet<string>;
  /** Left out, every function of those devices may be a target. */
  readonly hasTarget?: (deviceId: string, functionName: string) => boolean;
  /** The message for when there are no devices. */
  readonly whyNone: string;
}

/** A request with its selector and arguments in their usual fields, whether or not it has `among` or `retry`. */
export interface Narrowed {
  readonly spec: OperationSpec;
  readonly narrowing?: Narrowing;
}

/** A request that is sound, whatever the fleet looks like. */
export interface CheckedSpec {
  readonly spec: OperationSpec;
  readonly principal: Principal;
  readonly selector: Selector;
  readonly paramsJson: string;
  readonly params: CallParams;
  readonly timing: Timing;
  /** What the audit log says of it, whatever its targets. */
  readonly facts: Facts;
  readonly traceparent: string;
  /** For a repeat: when its client first sent it, by the monotonic clock. */
  readonly firstSentAtMs: number | undefined;
  readonly narrowing?: Narrowing | undefined;
  /** A function's own time-out is cut to this. */
  readonly longestDefaultMs: number;
}

export interface CheckedCall extends CheckedSpec {
  /** It is a stop that would otherwise have waited for storage. */
  readonly skipsStorage?: true;
}

export type Matches = Resolved<KnownDevice>;

type LeftOut = Pick<Started, "offline" | "offlineDevices" | "withoutFunction" | "withoutFunctionDevices">;

export function readCallSelector(text: string, limits: Limits): Selector {
  const selector = parseSelector(text, limits);
  if (selector.member?.axis !== "function") {
    const message = `${quote(text)} names no function. Write a selector such as device(ID).function(NAME).`;
    throw new FleetError("invalid_invoke_scope", message);
  }
  refuseEmptyFilters(selector);
  return selector;
}

export function checkSpec(
  { settings, steady, store }: Platform,
  { principal, traceparent, repeatAfterMs }: Asked,
  spec: OperationSpec,
  action: string,
  offeredWaitMs = Infinity,
): CheckedSpec {
  const selector = readCallSelector(spec.selector, settings.limits);
  const { paramsJson, reasoning, parsed } = readParams(spec, settings.limits);
  readCondition(spec, settings.limits);
  readConcurrency(spec, 1);
  const timing = readTiming(spec, steady.now(), store.retention.keepOperations, steady.skewMs);
  const facts = { action, selector: spec.selector, where: spec.where, llmReasoning: reasoning };
  const firstSentAtMs = repeatAfterMs === undefined ? undefined : steady.monotonic() - repeatAfterMs;
  const params = new CallParams(paramsJson, parsed);
  const longestDefaultMs = Math.min(offeredWaitMs, store.retention.keepOperations);
  return { spec, principal, selector, paramsJson, params, timing, facts, traceparent, firstSentAtMs, longestDefaultMs };
}

export const timeoutOf = ({ spec, longestDefaultMs }: CheckedSpec, targets: readonly FleetTarget[]): number =>
  spec.timeoutMs ?? Math.min(defaultTimeoutOf(targets), longestDefaultMs);

/**
 * Checks a request that calls devices now, and counts it against its token's rate. A stop is not counted, and loses its
 * idempotency key: looking that up would wait for storage, and a key that is used again would keep a second stop from running.
 */
export function checkCall(
  platform: Platform,
  asked: Asked,
  { spec, narrowing }: Narrowed,
  action: string,
  offeredWaitMs?: number,
): CheckedCall {
  const plain = checkSpec(platform, asked, spec, action, offeredWaitMs);
  const checked = narrowing ? { ...plain, narrowing } : plain;
  // A fallback counts once, for all its attempts.
  if (action !== "invoke_with_fallback") spendUnlessStop(platform, checked);
  const isDriven = spec.queueForMs || spec.concurrency.case !== undefined || spec.maxFailures !== undefined;
  const needsStorage = spec.idempotencyKey !== "" || action === "broadcast";
  if (!needsStorage || isDriven || !onlyStops(platform, asked.principal, checked.selector)) return checked;
  return { ...checked, spec: { ...spec, idempotencyKey: "" }, skipsStorage: true };
}

/** The reason is left out: a model that tries again words it anew. */
export function fingerprintOf(spec: OperationSpec): string {
  return createHash("sha256")
    .update(toBinary(OperationSpecSchema, { ...spec, llmReasoning: "" }))
    .digest("base64");
}

/** Params and bindings count by their values, so the request is hashed with them as the first call wrote them. */
export function isSameCall(
  { spec, paramsJson }: CheckedSpec,
  first: Pick<Started, "fingerprint" | "paramsJson" | "bindingsJson">,
): boolean {
  const bindingsJson = spec.where === undefined ? spec.bindingsJson : first.bindingsJson;
  if (!isSameJson(paramsJson, first.paramsJson) || !isSameJson(spec.bindingsJson, bindingsJson)) return false;
  return first.fingerprint === fingerprintOf({ ...spec, paramsJson: first.paramsJson, bindingsJson });
}

const devicesOf = (targets: readonly FleetTarget[]): string[] => [...new Set(targets.map(({ device }) => device.id))];

function offlineAmong(targets: readonly FleetTarget[]): { offline: number; offline_devices: string[] } {
  const ids = devicesOf(targets);
  return { offline: ids.length, offline_devices: ids.slice(0, DEVICES_NAMED) };
}

export function allOffline({ selector, narrowing }: CheckedSpec, targets: readonly FleetTarget[]): FleetError {
  const details = offlineAmong(targets);
  const which = narrowing ? `that was picked from ${narrowing.correlationId}` : `that ${quote(selector.text)} matches`;
  const message = `Every device ${which} is offline (${details.offline}), so nothing was sent.`;
  return new FleetError("device_offline", message, details);
}

/** Throws `no_match` if there is nothing, online or offline. */
export function findMatches(
  { fleet }: Platform,
  { principal: { tenant, sees }, selector, narrowing }: Pick<CheckedSpec, "principal" | "selector" | "narrowing">,
): Matches {
  if (narrowing?.devices.size === 0) throw new FleetError("no_match", narrowing.whyNone);
  const index = fleet.copy.index(tenant);
  const matches = resolveTargets(index, selector, sees);
  if (matches.online.length + matches.offline.length > 0) return narrowing ? narrowed(matches, narrowing) : matches;
  const hint = hintFor(index, selector, sees);
  const message = `Nothing matches ${quote(selector.text)}, so nothing was sent. ${hint ?? "Try it with discover."}`;
  throw new FleetError("no_match", message, hint === undefined ? {} : { hint });
}

function narrowed(matches: Matches, { correlationId, devices, hasTarget }: Narrowing): Matches {
  const isKept = ({ device, capability }: FleetTarget): boolean =>
    devices.has(device.id) && hasTarget?.(device.id, capability.name) !== false;
  const [online, offline] = [matches.online.filter(isKept), matches.offline.filter(isKept)];
  if (online.length + offline.length > 0)
    return { online, offline, without: matches.without.filter(({ id }) => devices.has(id)) };
  const message = `The selector matches none of the ${devices.size} devices that were picked from ${correlationId}.`;
  throw new FleetError("no_match", `${message} Nothing was sent.`);
}

function checkCount(
  { minTargets = 0, maxTargets = Infinity }: OperationSpec,
  count: number,
  left: FleetTarget[],
): void {
  const found = `The selector has ${count} ${count === 1 ? "target" : "targets"}`;
  const details = left.length > 0 ? offlineAmong(left) : {};
  if (count < minTargets) {
    throw new FleetError("no_match", `${found}, and min_targets is ${minTargets}. Nothing was sent.`, details);
  }
  if (count > maxTargets) {
    throw new FleetError("limit_exceeded", `${found}, and max_targets is ${maxTargets}. Nothing was sent.`, details);
  }
}

const isStop = ({ capability }: FleetTarget): boolean => effectOf(capability) === "stops";

/** Whether a selector matches stop functions and nothing else. Such a call waits for no storage and has no limits. */
export function onlyStops({ fleet }: Platform, { tenant, sees }: Principal, selector: Selector): boolean {
  const { online, offline } = resolveTargets(fleet.copy.index(tenant), selector, sees);
  return online.length + offline.length > 0 && online.every(isStop) && offline.every(isStop);
}

/** Counts a call against its token's rate, unless it is a stop. */
export function spendUnlessStop(
  platform: Platform,
  { principal, selector }: Pick<CheckedSpec, "principal" | "selector">,
): void {
  if (principal.permissions.rate && !onlyStops(platform, principal, selector)) principal.spend();
}

/** What a result says of the devices that matched and are not called. */
export function leftOutOf(offline: readonly FleetTarget[], without: readonly KnownDevice[]): LeftOut {
  const absent = offlineAmong(offline);
  const withoutFunctionDevices = without.slice(0, DEVICES_NAMED).map(({ id }) => id);
  return {
    offline: absent.offline,
    offlineDevices: absent.offline_devices,
    withoutFunction: without.length,
    withoutFunctionDevices,
  };
}

/** The targets of an operation that has just been planned. */
export function targetsOf({ fleet }: Platform, tenant: string, { targets }: OperationState): FleetTarget[] {
  return Array.from({ length: targets.size }, (_, at) => {
    const device = fleet.copy.get(tenant, targets.deviceOf(at))!;
    return { device, capability: functionOf(device, targets.functionOf(at)) };
  });
}

/** Fixes the targets of an operation. It needs at least one. */
export function planOperation(platform: Platform, checked: CheckedSpec, matches: Matches): Started {
  const queues = checked.timing.queueUntilMs !== undefined;
  if (matches.online.length === 0 && !queues) throw allOffline(checked, matches.offline);
  return planTargets(platform, checked, matches);
}

/** Like `planOperation`, even if there is nothing to call. */
export function planTargets(platform: Platform, checked: CheckedSpec, { online, offline, without }: Matches): Started {
  const { spec, principal, paramsJson, params, timing } = checked;
  const queues = timing.queueUntilMs !== undefined;
  const targets = queues ? [...online, ...offline].sort((a, b) => compareText(a.device.id, b.device.id)) : online;
  const leftOut = queues ? [] : offline;
  const hasLimits = !targets.every(isStop);
  if (hasLimits) checkLimit(platform.settings.limits, "targets", targets.length);
  checkCount(spec, targets.length, leftOut);
  const admission = admissionFor(platform, principal, targets.length);
  const { refused, asking, ignoredParams } = screen(
    targets,
    admitterAtStart(platform, principal, params, admission),
    params,
  );
  const denials = refused.filter(({ outcome }) => outcome === Outcome.DENIED);
  const ungranted = denials.find(({ error }) => error?.code === "permission_denied");
  if (hasLimits) principal.checkTargets(targets.length - (ungranted?.targets.length ?? 0));
  const llmReasoning = cutText(checked.facts.llmReasoning ?? "", LONGEST_REASON);
  const approval = asking && {
    rule: asking.id,
    message: asking.stored.reason,
    expiresAtMs: timing.createdAtMs + asking.stored.approvalWaitMs!,
    llmReasoning,
    stops: targets.flatMap((target, at) => (isStop(target) ? at : [])),
  };

  const places = new Map<string, number>();
  const placeOf = targets.map(({ capability: { name } }) => places.get(name) ?? places.set(name, places.size).size - 1);
  const nonce = randomBytes(8).toString("hex");
  // Release 0.1.0 would lose the answers to a tagged call, and send a target that is refused but not denied.
  const { hasOldReaders } = platform.store.installation;
  const tag = hasOldReaders ? "" : nonce.slice(0, 8);
  return create(StartedSchema, {
    nonce,
    ...timing,
    timeoutMs: timeoutOf(checked, targets),
    ...(spec.idempotencyKey !== "" && { fingerprint: fingerprintOf({ ...spec, paramsJson }), tag }),
    caller: { name: principal.name, role: principal.role, tenant: principal.tenant, depth: spec.depth },
    tokenId: principal.id,
    traceparent: checked.traceparent,
    selector: spec.selector,
    paramsJson,
    where: spec.where,
    bindingsJson: spec.where === undefined ? "" : spec.bindingsJson,
    maxConcurrency: readConcurrency(spec, targets.length),
    maxFailures: spec.maxFailures,
    deviceIds: targets.map(({ device }) => device.id),
    functions: [...places.keys()],
    functionOf: places.size > 1 ? placeOf : [],
    queued: queues ? targets.flatMap(({ device }, target) => (device.online ? [] : target)) : [],
    denied: denials.flatMap((group) => group.targets),
    refused: (hasOldReaders ? denials : refused).filter((group) => group !== ungranted),
    approval,
    admission,
    ignoredParams,
    ...leftOutOf(leftOut, without),
    moreOfflineDevices: devicesOf(leftOut).slice(DEVICES_NAMED),
    among: checked.narrowing?.correlationId,
    llmReasoning,
  });
}
