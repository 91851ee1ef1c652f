// What a run prints, and what a failed one leaves behind.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { History } from "./history.ts";
import type { Plane } from "./plane.ts";

export function countsOf({ calls, executions, heard = [], items = [], stops = [] }: History) {
  const outcomes: Record<string, number> = {};
  let deviceCalls = 0;
  for (const { final, seen } of calls) {
    for (const { outcome } of final?.endings ?? seen) outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    deviceCalls += (final?.endings ?? seen).length;
  }
  const gaps = heard.filter((event) => "error" in event).length;
  return {
    requests: calls.filter(({ isTick }) => !isTick).length,
    scheduleTicks: calls.filter(({ isTick }) => isTick).length,
    deviceCalls,
    // The others only asked whether every device is back.
    executions: executions.filter(([number]) => number > 0).length,
    outcomes,
    confirmedStops: stops.filter(({ confirmedBy }) => Object.keys(confirmedBy).length > 0).length,
    otherWrites: items.length,
    events: heard.length - gaps,
    gapsReported: gaps,
  };
}

/** Writes a history and the services' logs to a folder under .cache/faults. */
export function keepEvidence(name: string, { cluster }: Plane, history: History): void {
  const folder = join(".cache", "faults", name.replaceAll(/\W+/g, "-"));
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "history.json"), JSON.stringify(history));
  for (const role of ["dispatchers", "registries"] as const) {
    cluster[role].forEach(({ log }, at) => writeFileSync(join(folder, `${role}-${at}.log`), log));
  }
  cluster.nats.nodes.forEach(({ log }, at) => writeFileSync(join(folder, `nats-${at}.log`), log));
  process.stderr.write(`The history and the logs are in ${folder}\n`);
}
