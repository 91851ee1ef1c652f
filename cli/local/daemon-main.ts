// The supervisor of `up --detach`. Its argument is its options, as JSON.
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Readiness } from "./child.ts";
import { type LocalOptions, startLocalSystem } from "./system.ts";

const options = JSON.parse(process.argv[2]!) as LocalOptions;
const ending = new AbortController();
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => ending.abort());

let report: Readiness = { ready: true };
try {
  await startLocalSystem({ ...options, signal: ending.signal });
} catch (error) {
  report = {
    ready: false,
    error: { code: error instanceof FleetError ? error.code : "internal", message: messageOf(error) },
  };
}
// The callback takes the error of a parent that has gone, which is no reason to stop.
process.send?.(report, () => undefined);
