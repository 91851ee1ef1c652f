import type { Command } from "commander";
import { joinedName } from "../contexts/selection.ts";
import { loadDeviceFile } from "../devices/device-file.ts";
import { hostDevices } from "../devices/host.ts";
import { addConnectionFlags, addOutputFlags, type ConnectionFlags, type OutputFlags } from "../input/flags.ts";
import { idFlag } from "../input/id-flag.ts";
import { ensureLocalSystem, localStatus } from "../local/system.ts";
import { printNote } from "../output/print.ts";
import { wantsLocalSystem } from "../local/settings.ts";

interface RunFlags extends ConnectionFlags, OutputFlags {
  id?: string;
  up: boolean;
}

async function run(file: string, flags: RunFlags): Promise<void> {
  const definitions = await loadDeviceFile(file, { id: flags.id, defaultId: joinedName(flags) });
  if (flags.up && wantsLocalSystem(flags) && !(await localStatus())) {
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
    .option("--no-up", "wait for the local system, rather than start it")
    .action(run);
}
