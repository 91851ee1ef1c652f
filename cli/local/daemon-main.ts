// The supervisor of `up --detach`. Its arguments are the home and, if one was asked for, the port.
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Readiness } from "./child.ts";
import { startLocalSystem } from "./system.ts";

const [home, port] = process.argv.slice(2);
const ending = new AbortController();
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => ending.abort());

let report: Readiness = { ready: true };
try {
  await startLocalSystem({ home, port: port === undefined ? undefined : Number(port), signal: ending.signal });
} catch (error) {
  report = {
    ready: false,
    error: { code: error instanceof FleetError ? error.code : "internal", message: messageOf(error) },
  };
}
// The callback takes the error of a parent that has gone, which is no reason to stop.
process.send?.(report, () => undefined);
