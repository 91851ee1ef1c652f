import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError } from "../../core/errors.ts";
import type { OperationSpecSchema } from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import { checkName, checkSelector } from "../arguments/checks.ts";
import type { AmongOptions, BroadcastOptions, InvokeOptions, JsonInput, WhereOptions } from "../options.ts";
import { writePayload } from "../arguments/payloads.ts";

export type Spec = Exclude<MessageInitShape<typeof OperationSpecSchema>, { $typeName: string }>;

/** How many workers' jobs led to this process. */
export function ownDepth(): number {
  const given = typeof process === "undefined" ? "" : (process.env.FLEETCALL_DEPTH ?? "");
  return /^\d{1,6}$/.test(given) ? Number(given) : 0;
}

/** The fields that every acting call has. */
export function callFields(
  params: JsonInput | undefined,
  { timeoutMs, idempotencyKey, llmReasoning }: InvokeOptions,
): Pick<Spec, "paramsJson" | "timeoutMs" | "idempotencyKey" | "llmReasoning" | "depth"> {
  return { paramsJson: writePayload(params, "params"), timeoutMs, idempotencyKey, llmReasoning, depth: ownDepth() };
}

/** With `among`, the selector travels inside it. A control plane that does not know `among` then calls nothing. */
export function selectorFields(
  selector: string,
  { among, amongWhere }: AmongOptions,
): Pick<Spec, "selector" | "among"> {
  if (among !== undefined) return { among: { selector, correlationId: among.trim(), where: amongWhere } };
  if (amongWhere === undefined) return { selector };
  throw new FleetError("invalid_argument", 'among_where needs among: the correlation id of an operation, or "last".');
}

export function whereFields({ where, bindings }: WhereOptions): Pick<Spec, "where" | "bindingsJson"> {
  return { where, bindingsJson: writePayload(bindings, "bindings") };
}

export function fallbackDevices(
  devices: string | readonly string[],
  options: AmongOptions,
): ReturnType<typeof selectorFields> & { deviceIds?: string[] } {
  if (typeof devices === "string") return selectorFields(devices, options);
  if (!Array.isArray(devices) || devices.length === 0) {
    throw new FleetError("invalid_argument", "Give the devices to try: a selector, or a list of at least one id.");
  }
  for (const id of devices) checkName(id, "Each device id");
  return { ...selectorFields("", options), deviceIds: [...(devices as string[])] };
}

function fireOf({ fireAt, fireInMs }: BroadcastOptions): Spec["fire"] {
  if (fireAt === undefined) return fireInMs === undefined ? undefined : { case: "fireInMs", value: fireInMs };
  if (fireInMs !== undefined) throw new FleetError("invalid_argument", "Give fireAt or fireInMs, not both.");
  return { case: "fireAtMs", value: fireAt.getTime() };
}

function concurrencyOf({ maxConcurrency: cap }: BroadcastOptions): Spec["concurrency"] {
  if (typeof cap === "string") return { case: "maxConcurrencyPercent", value: parseFloat(cap) };
  return cap === undefined ? undefined : { case: "maxConcurrency", value: cap };
}

export function operationSpec(selector: string, params: JsonInput | undefined, options: BroadcastOptions): Spec {
  checkSelector(selector);
  const { onLate, lateToleranceMs, dryRun, minTargets, maxTargets, queueForMs, maxFailures } = options;
  return {
    ...selectorFields(selector, options),
    ...callFields(params, options),
    ...whereFields(options),
    fire: fireOf(options),
    concurrency: concurrencyOf(options),
    onLate,
    lateToleranceMs,
    dryRun,
    minTargets,
    maxTargets,
    queueForMs,
    maxFailures,
  };
}
