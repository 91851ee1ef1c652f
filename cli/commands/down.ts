import type { Command } from "commander";
import { addOutputFlags, type OutputFlags } from "../input/flags.ts";
import { stopLocalSystem } from "../local/system.ts";
import { printResult } from "../output/print.ts";

export function register(program: Command): void {
  addOutputFlags(program.command("down"))
    .description("stop the control plane on this machine, keeping its data")
    .action(async (flags: OutputFlags) => {
      printResult(flags, { stopped: await stopLocalSystem() }, ({ stopped }) =>
        stopped ? 'Stopped. "fleetcall up" starts it again with the same data.' : "Nothing was running.",
      );
    });
}
