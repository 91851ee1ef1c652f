import { functionOf } from "../../core/device.ts";
import { outcomeName } from "../../core/outcomes.ts";
import { ResultRow, type TargetState } from "../../core/query/rows.ts";
import { matchesFilter } from "../../core/selector/match.ts";
import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { OperationReader } from "../operations/reader.ts";
import { type Coverage, livenessOf, type Scan, unknownDevice, visibleDevice } from "./scan.ts";

const OFFLINE = { code: "device_offline", message: "The device was offline, so it was not called." };

export const offlineDevicesOf = ({ offlineDevices, moreOfflineDevices }: Started): string[] => [
  ...offlineDevices,
  ...moreOfflineDevices,
];

/** Without `withResults`, every result is null, and those that are stored apart are not read. */
export async function scanResults(scan: Scan, reader: OperationReader, withResults: boolean): Promise<Coverage> {
  const { selector, pacer } = scan;
  await reader.seek("", pacer.signal);
  const nowMs = scan.platform.clock.now();
  const { state } = reader;
  const { targets, started } = state;
  // Taken in one turn, so that a target that ends meanwhile is neither missed nor counted twice.
  const [ended, pending] = [state.rows.filter((_, at) => state.isLatest(at)), state.pendingTargets()];
  const coverage = { offline: 0, unanswered: 0, warnings: [] as string[] };

  const add = (id: string, target: TargetState): Promise<void> | undefined => {
    const known = visibleDevice(scan, id);
    const device = known ?? unknownDevice(id);
    const called = selector.member && target.function !== undefined && functionOf(known, target.function);
    const isCalled = !called || matchesFilter(selector.member.filter, called.name, called.labels);
    if (isCalled && matchesFilter(selector.device, id, device.labels)) {
      if (target.resultJson === undefined) coverage[target.outcome === "offline" ? "offline" : "unanswered"]++;
      scan.add(new ResultRow(device, livenessOf(known, nowMs), target));
    }
    return pacer.pause();
  };

  for (const row of ended) {
    const { target, outcome, error } = row;
    const resultJson = withResults ? (row.resultJson ?? (await reader.fetchResult(row))) : "";
    const pause = add(targets.deviceOf(target), {
      function: targets.functionOf(target),
      outcome: outcomeName(outcome),
      resultJson: outcome === Outcome.SUCCEEDED ? resultJson : undefined,
      error,
    });
    if (pause) await pause;
  }
  for (const target of pending) {
    const waiting = {
      function: targets.functionOf(target),
      outcome: "pending",
      resultJson: undefined,
      error: undefined,
    };
    await add(targets.deviceOf(target), waiting);
  }
  const offline = offlineDevicesOf(started);
  const onlyFunction = started.functions.length === 1 ? started.functions[0] : undefined;
  for (const id of offline)
    await add(id, { function: onlyFunction, outcome: "offline", resultJson: undefined, error: OFFLINE });

  const unnamed = started.offline - offline.length;
  coverage.offline += unnamed;
  if (unnamed > 0) coverage.warnings.push(`${unnamed} offline devices have no row, since their ids were not stored.`);
  if (pending.length > 0) coverage.warnings.push(`The operation is not done: ${pending.length} targets are pending.`);
  if (started.withoutFunction > 0)
    coverage.warnings.push(`${started.withoutFunction} devices lacked the function, were not called and have no row.`);
  return coverage;
}
