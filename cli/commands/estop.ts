import type { Command } from "commander";
import type { EstopResult } from "../../client/index.ts";
import { timeoutFlag } from "../input/call-flags.ts";
import { usageError } from "../input/flags.ts";
import { paint } from "../output/colour.ts";
import { EXIT } from "../output/exit.ts";
import { printNote, printResult, wantsJson } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { counted, safeText } from "../output/text.ts";
import { brief, paragraphs } from "../output/values.ts";
import { terminalWidth } from "../output/wrap.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  all?: boolean;
  reason?: string;
  timeout?: number;
}

const ROWS_A_CAUSE = 40;

function rowsFor(count: number, rows: string[][], cause: string): string[][] {
  const shown = rows.slice(0, ROWS_A_CAUSE);
  return count > shown.length ? [...shown, [`… ${count - shown.length} more`, cause]] : shown;
}

function describeUnconfirmed(result: EstopResult): string {
  const { errors, offline, without_function, still_running_devices: running = [] } = result;
  const count = new Set([...errors.map(({ device_id }) => device_id), ...running]).size + offline + without_function;
  if (count === 0) return "";
  const listed = (total: number, ids: string[], cause: string): string[][] =>
    rowsFor(
      total,
      ids.map((id) => [id, cause]),
      cause,
    );
  const failures = errors.map(({ device_id, function: name, outcome, error }) => [
    device_id,
    brief(`${name} ${outcome}: ${error.message}`),
  ]);
  return [
    paint("red", `${counted(count, "device")} may still be moving:`),
    formatTable(
      [],
      [
        ...rowsFor(errors.length, failures, "did not confirm; --json lists them all"),
        ...listed(running.length, running, "confirmed, but a handler that was aborted has not returned"),
        ...listed(offline, result.offline_devices, "offline; it gets the stop when it returns"),
        ...listed(without_function, result.without_function_devices, "has no stop function; its calls were ended"),
      ],
      terminalWidth() - 2,
    ).replace(/^/gm, "  "),
  ].join("\n");
}

function describeTrouble(result: EstopResult): string {
  if (result.candidates + result.offline + result.without_function > 0) return describeUnconfirmed(result);
  return paint("red", safeText(`No device matches, so nothing was stopped. ${result.hint ?? ""}`).trim());
}

function describe(result: EstopResult): string {
  const failed = new Set(result.errors.map(({ device_id }) => device_id));
  const stopped = new Set(result.results.map(({ device_id }) => device_id).filter((id) => !failed.has(id))).size;
  const id = safeText(result.guard_id);
  return paragraphs(
    describeTrouble(result),
    [
      stopped > 0 && paint("green", `${counted(stopped, "device")} confirmed the stop.`),
      `The stop ${id} stands. Nothing acts on the devices that it covers, now or later.`,
      !result.stored &&
        "Storage has not taken it yet. It is in force all the same, and is stored as soon as it can be.",
      `To end it: fleetcall release ${id}`,
    ]
      .filter(Boolean)
      .join("\n"),
  );
}

export function register(program: Command): void {
  const command = program
    .command("estop")
    .description("stop devices now, and keep them stopped until the stop is released")
    .argument("[SELECTOR]", "devices only, such as 'device(location:lab-A/*)'")
    .option("--all", "every device")
    // A stop must not fail over an empty reason.
    .option("--reason <TEXT>", "why; callers that it refuses are told")
    .addOption(timeoutFlag("how long devices have to confirm (default: 5s)"));
  addSessionFlags(command).action((selector: string | undefined, flags: Flags) =>
    runSession("estop", flags, async ({ fleet, follow }) => {
      if ((selector === undefined) === !flags.all)
        throw usageError("Nothing was stopped. Give either a selector or --all.");
      const { reason, timeout: timeoutMs } = flags;
      const result = await follow((onProgress) =>
        fleet.estop(selector ?? "device(*)", { reason, timeoutMs, onProgress }),
      );
      const covered = result.candidates + result.offline + result.without_function;
      process.exitCode = result.confirmed ? EXIT.done : covered === 0 ? EXIT.nothing : EXIT.partial;
      if (wantsJson(flags) && (!result.confirmed || result.still_running_devices)) printNote(describeTrouble(result));
      printResult(flags, result, describe);
    }),
  );
}
