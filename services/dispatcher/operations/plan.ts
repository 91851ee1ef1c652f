import { createHash, randomBytes } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { hintFor } from "../../../core/fleet/hint.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { resolveTargets, type Target } from "../../../core/fleet/resolve.ts";
import { isSameJson } from "../../../core/json.ts";
import { checkLimit, type Limits } from "../../../core/limits.ts";
import { readConcurrency, readTiming, type Timing } from "../../../core/operation/options.ts";
import { readParams } from "../../../core/operation/params.ts";
import { parseSelector, refuseEmptyFilters } from "../../../core/selector/parse.ts";
import type { Selector } from "../../../core/selector/selector.ts";
import { type Started, StartedSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { type OperationSpec, OperationSpecSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import { readCondition } from "../../requests.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { Facts } from "../../access/audit.ts";
import type { Asked } from "../../server/api.ts";

const OFFLINE_NAMED = 100;

export type FleetTarget = Target<KnownDevice>;

/** A request that is sound, whatever the fleet looks like. */
export interface CheckedSpec {
  readonly spec: OperationSpec;
  readonly principal: Principal;
  readonly selector: Selector;
  readonly paramsJson: string;
  readonly timing: Timing;
  /** What the audit log says of it, whatever its targets. */
  readonly facts: Facts;
  readonly traceparent: string;
  /** For a repeat: when its client first sent it, by the monotonic clock. */
  readonly firstSentAtMs: number | undefined;
}

export interface Matches {
  readonly online: FleetTarget[];
  readonly offline: FleetTarget[];
}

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
): CheckedSpec {
  const selector = readCallSelector(spec.selector, settings.limits);
  const { paramsJson, reasoning } = readParams(spec, settings.limits);
  readCondition(spec, settings.limits);
  readConcurrency(spec, 1);
  const timing = readTiming(spec, steady.now(), store.retention.keepOperations, steady.skewMs);
  const facts = { action, selector: spec.selector, llmReasoning: reasoning };
  const firstSentAtMs = repeatAfterMs === undefined ? undefined : steady.monotonic() - repeatAfterMs;
  return { spec, principal, selector, paramsJson, timing, facts, traceparent, firstSentAtMs };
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

function offlineAmong(targets: readonly FleetTarget[]): { offline: number; offline_devices: string[] } {
  const ids = [...new Set(targets.map(({ device }) => device.id))];
  return { offline: ids.length, offline_devices: ids.slice(0, OFFLINE_NAMED) };
}

export function allOffline({ text }: Selector, targets: readonly FleetTarget[]): FleetError {
  const details = offlineAmong(targets);
  const message = `Every device that ${quote(text)} matches is offline (${details.offline}), so nothing was sent.`;
  return new FleetError("device_offline", message, details);
}

/** Throws `no_match` if there is nothing, online or offline. */
export function findMatches({ fleet }: Platform, { tenant, sees }: Principal, selector: Selector): Matches {
  const index = fleet.copy.index(tenant);
  const matches = resolveTargets(index, selector, sees);
  if (matches.online.length + matches.offline.length > 0) return matches;
  const hint = hintFor(index, selector, sees);
  const message = `Nothing matches ${quote(selector.text)}, so nothing was sent. ${hint ?? "Try it with discover."}`;
  throw new FleetError("no_match", message, hint === undefined ? {} : { hint });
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

export const mayCall = ({ grants }: Principal, { device, capability }: FleetTarget): boolean =>
  grants.covers(device, "function", capability);

/** Fixes the targets of an operation. */
export function planOperation(checked: CheckedSpec, { online, offline }: Matches, limits: Limits): Started {
  const { spec, principal, selector, paramsJson, timing } = checked;
  const queues = timing.queueUntilMs !== undefined;
  const targets = queues ? [...online, ...offline].sort((a, b) => compareText(a.device.id, b.device.id)) : online;
  const leftOut = queues ? [] : offline;
  if (targets.length === 0) throw allOffline(selector, offline);
  checkLimit(limits, "targets", targets.length);
  checkCount(spec, targets.length, leftOut);
  const denied = principal.grants.narrowed ? targets.flatMap((each, at) => (mayCall(principal, each) ? [] : at)) : [];
  principal.checkTargets(targets.length - denied.length);

  const places = new Map<string, number>();
  const functionOf = targets.map(
    ({ capability: { name } }) => places.get(name) ?? places.set(name, places.size).size - 1,
  );
  const absent = offlineAmong(leftOut);
  const nonce = randomBytes(8).toString("hex");
  return create(StartedSchema, {
    ...timing,
    nonce,
    ...(spec.idempotencyKey !== "" && { fingerprint: fingerprintOf({ ...spec, paramsJson }), tag: nonce.slice(0, 8) }),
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
    functionOf: places.size > 1 ? functionOf : [],
    queued: queues ? targets.flatMap(({ device }, target) => (device.online ? [] : target)) : [],
    denied,
    offline: absent.offline,
    offlineDevices: absent.offline_devices,
  });
}
