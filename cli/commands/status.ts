import type { Command } from "commander";
import { homeFolder } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { addOutputFlags, type OutputFlags } from "../input/flags.ts";
import { printStatus } from "../local/print-status.ts";
import { localStatus } from "../local/system.ts";

export function register(program: Command): void {
  addOutputFlags(program.command("status"))
    .description("show the address and processes of the control plane on this machine")
    .action(async (flags: OutputFlags) => {
      const status = await localStatus();
      if (status) return printStatus(flags, status);
      const message = `No local system runs in ${homeFolder()}. Start one with "fleetcall up --detach".`;
      throw new FleetError("connection_error", message, { sent: false });
    });
}
