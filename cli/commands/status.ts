import type { Command } from "commander";
import { DEFAULT_CONTEXT, selectedContext } from "../../client/endpoint/contexts.ts";
import { hasConnection, homeFolder } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { givesUrl } from "../contexts/selection.ts";
import { IS_DEVICE_PACKAGE } from "../edition.ts";
import { addConnectionFlags, addOutputFlags, type ConnectionFlags, type OutputFlags } from "../input/flags.ts";
import { printStatus } from "../local/print-status.ts";
import { hasLocalSystem } from "../local/settings.ts";
import { localStatus } from "../local/system.ts";
import { printNote, printResult } from "../output/print.ts";

function meansLocalSystem(flags: ConnectionFlags): boolean {
  if (flags.url !== undefined || flags.token !== undefined || selectedContext() !== DEFAULT_CONTEXT) return false;
  return hasLocalSystem(homeFolder()) || !(hasConnection(homeFolder()) || givesUrl(flags));
}

async function showLocal(flags: OutputFlags): Promise<void> {
  if (givesUrl({})) printNote("This is the local system. For the fleet of FLEETCALL_URL, give --url.");
  const status = await localStatus();
  if (status) return printStatus(flags, status);
  const advice = IS_DEVICE_PACKAGE
    ? 'Join a fleet with "fleetcall join CODE".'
    : 'Start one with "fleetcall up --detach".';
  const message = `No local system runs in ${homeFolder()}. ${advice}`;
  throw new FleetError("connection_error", message, { sent: false });
}

async function showFleet(flags: ConnectionFlags & OutputFlags): Promise<void> {
  const { describeFleetStatus, fleetStatus } = await import("../contexts/fleet-status.ts");
  const status = await fleetStatus(flags);
  printResult(flags, status, describeFleetStatus);
  if (status.error) throw new FleetError(status.error.code, status.error.message);
}

export function register(program: Command): void {
  addConnectionFlags(addOutputFlags(program.command("status")))
    .description("describe the fleet in use, and whether it answers")
    .action((flags: ConnectionFlags & OutputFlags) => (meansLocalSystem(flags) ? showLocal(flags) : showFleet(flags)));
}
