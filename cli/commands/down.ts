import type { Command } from "commander";
import { noteLocalOnly } from "../contexts/selection.ts";
import { addOutputFlags, localContextFlag, type OutputFlags } from "../input/flags.ts";
import { stopLocalSystem } from "../local/system.ts";
import { printResult } from "../output/print.ts";

export function register(program: Command): void {
  addOutputFlags(program.command("down"))
    .description("stop the control plane on this machine, keeping its data")
    .addOption(localContextFlag())
    .hook("preAction", noteLocalOnly)
    .action(async (flags: OutputFlags) => {
      printResult(flags, { stopped: await stopLocalSystem() }, ({ stopped }) =>
        stopped ? 'Stopped. "fleetcall up" starts it again with the same data.' : "Nothing was running.",
      );
    });
}
