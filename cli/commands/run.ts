import type { Command } from "commander";
import { FleetError } from "../../core/errors.ts";
import { joinedName } from "../contexts/selection.ts";
import { loadDeviceFile } from "../devices/device-file.ts";
import { hostDevices } from "../devices/host.ts";
import { IS_DEVICE_PACKAGE } from "../edition.ts";
import { addConnectionFlags, addOutputFlags, type ConnectionFlags, type OutputFlags } from "../input/flags.ts";
import { idFlag } from "../input/id-flag.ts";
import { ensureLocalSystem, localStatus } from "../local/system.ts";
import { printNote } from "../output/print.ts";
import { wantsLocalSystem } from "../local/settings.ts";

interface RunFlags extends ConnectionFlags, OutputFlags {
  id?: string;
  up: boolean;
}

const NO_FLEET = `This machine has joined no fleet, and no local system runs on it.
Run "fleetcall join CODE" with an invite, or give --url and --token.`;

async function run(file: string, flags: RunFlags): Promise<void> {
  const definitions = await loadDeviceFile(file, { id: flags.id, defaultId: joinedName(flags) });
  if (flags.up && wantsLocalSystem(flags) && !(await localStatus())) {
    if (IS_DEVICE_PACKAGE) throw new FleetError("not_found", NO_FLEET);
    printNote('Starting the local system. It runs until "fleetcall down".');
    await ensureLocalSystem();
  }
  await hostDevices(definitions, { ...flags, patient: true });
}

export function register(program: Command): void {
  addOutputFlags(addConnectionFlags(program.command("run")))
    .description("run the devices of a TypeScript, JavaScript or YAML file, until Ctrl-C")
    .argument("<FILE>", "a module that exports a device or a list of them, or a device of commands in YAML")
    .addOption(idFlag())
    .option("--no-up", `wait for the local system, rather than ${IS_DEVICE_PACKAGE ? "fail" : "start it"}`)
    .action(run);
}
