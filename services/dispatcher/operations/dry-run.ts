import { type Refusal, refusalFor } from "../../../core/admission.ts";
import { effectOf } from "../../../core/device.ts";
import { messageOf } from "../../../core/errors.ts";
import { OperationState } from "../../../core/operation/state.ts";
import type { Condition } from "../../../core/predicate/condition.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { readCondition } from "../../requests.ts";
import type { Platform } from "../../service.ts";
import { type CheckedSpec, type FleetTarget, targetsOf } from "./plan.ts";
import { type Ended, type Summary, summarise } from "../../operations/reports.ts";
import { invalidParams } from "./screening.ts";

const TARGETS_LISTED = 1000;
const FUNCTIONS_NAMED = 5;

/** What the device would say, by its last known status and its schema. */
function refusalByDevice(
  { device, capability }: FleetTarget,
  { params }: CheckedSpec,
  where: Condition | undefined,
): Refusal | undefined {
  try {
    const declined = where && refusalFor(where.test(device));
    if (declined) return declined;
  } catch (error) {
    return refusalFor({ matched: false, error: messageOf(error) });
  }
  const { problem } = params.readFor(capability, device.isBridged);
  return problem === undefined ? undefined : invalidParams(capability.name, `${problem}.`);
}

function severalActing(running: readonly FleetTarget[]): string[] {
  const byDevice = new Map<string, string[]>();
  for (const { device, capability } of running) {
    if (effectOf(capability) === "acts" && !byDevice.get(device.id)?.push(capability.name))
      byDevice.set(device.id, [capability.name]);
  }
  const several = [...byDevice].filter(([, names]) => names.length > 1);
  if (!several[0]) return [];
  const [id, names] = several[0];
  const listed = names.slice(0, FUNCTIONS_NAMED).join(", ") + (names.length > FUNCTIONS_NAMED ? ", …" : "");
  const others = several.length > 1 ? ` The same goes for ${several.length - 1} more.` : "";
  return [`The selector calls ${names.length} acting functions on the device ${id} at once: ${listed}.${others}`];
}

/** Predicts what would become of a planned operation. */
export function dryRun(platform: Platform, checked: CheckedSpec, started: Started): Summary {
  const state = new OperationState(started);
  const where = readCondition(checked.spec, platform.settings.limits);
  const atStart = new Map(state.rows.map((row) => [row.target, row]));
  const targets = targetsOf(platform, checked.principal.tenant, state);
  const [counts, predicted, running] = [new Map<Outcome, number>(), [] as Ended[], [] as FleetTarget[]];
  targets.forEach((target, at) => {
    const refusal = atStart.get(at) ?? refusalByDevice(target, checked, where);
    if (!refusal) return void running.push(target);
    const { outcome, error } = refusal;
    counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
    if (at < TARGETS_LISTED)
      predicted.push({ deviceId: target.device.id, function: target.capability.name, outcome, error });
  });
  return {
    ...summarise("", state, false),
    counts: Array.from(counts, ([outcome, count]) => ({ outcome, count })),
    done: true,
    targets: targets
      .slice(0, TARGETS_LISTED)
      .map(({ device, capability }) => ({ deviceId: device.id, function: capability.name })),
    predicted,
    warnings: severalActing(running),
  };
}
