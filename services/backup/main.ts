// The process behind `fleetcall backup` and `restore`. It takes the settings of a service, and reports to its parent.
import { pino } from "pino";
import { systemClock as clock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { Bus } from "../bus/bus.ts";
import { connectToNats } from "../bus/connection.ts";
import { readSettings } from "../settings.ts";
import { backUp, restore, type Summary } from "./backup.ts";

async function run([task, file = "", force]: string[]): Promise<Summary> {
  const settings = readSettings({}, process.env);
  const log = pino({ level: "silent" });
  const bus = new Bus(await connectToNats(settings, `fleetcall-${task}`), log);
  const job = { bus, clock, settings, file };
  return task === "restore" ? restore(job) : backUp(job, force === "force");
}

process.on("disconnect", () => process.exit(1));
const report = await run(process.argv.slice(2)).then(
  (summary) => ({ summary }),
  (error: unknown) => ({
    error: { code: error instanceof FleetError ? error.code : "internal", message: messageOf(error) },
  }),
);
process.send!(report, () => process.exit());
