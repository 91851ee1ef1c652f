import { messageOf } from "../../core/errors.ts";
import type { Check, Examination, Finding } from "./check.ts";
import { clockCheck } from "./clock.ts";
import { conflictsCheck } from "./conflicts.ts";
import { connectionCheck } from "./connection.ts";
import { hostsCheck } from "./hosts.ts";
import { readinessCheck } from "./readiness.ts";
import { roundTripCheck } from "./round-trip.ts";
import { storageCheck } from "./storage.ts";
import { pushCheck } from "./push.ts";

/** In the order in which they run. A feature adds its own check here. */
const CHECKS: readonly Check[] = [
  readinessCheck,
  connectionCheck,
  roundTripCheck,
  storageCheck,
  conflictsCheck,
  clockCheck,
  hostsCheck,
  pushCheck,
];

/** Runs every check, whatever the ones before it found or threw. */
export async function examine(given: Omit<Examination, "atEnd">, checks = CHECKS): Promise<Finding[]> {
  const tasks: (() => Promise<void>)[] = [];
  const examination: Examination = { ...given, atEnd: (task) => void tasks.push(task) };
  const findings: Finding[] = [];
  for (const check of checks) {
    try {
      findings.push(...(await check.run(examination)));
    } catch (error) {
      const fix = "Run the doctor again. If this stays, read the logs of the control plane.";
      findings.push({ check: check.name, status: "broken", detail: messageOf(error), fix });
    }
  }
  await Promise.allSettled(tasks.map((task) => task()));
  return findings;
}
