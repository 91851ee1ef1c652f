import type { Command } from "commander";
import { valueFlag } from "../input/flags.ts";
import { idToDecide } from "../input/operation-id.ts";
import { describeOperation } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program
    .command("reject")
    .description("end a call that waits for approval, unsent")
    .argument("<ID>", 'as "fleetcall approvals" lists it, or the start of that')
    .addOption(valueFlag("--reason <TEXT>", "why; its caller is told"));
  addSessionFlags(command).action((id: string, flags: SessionFlags & { reason?: string }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(
        flags,
        await fleet.approvals.reject(await idToDecide(fleet, id), { reason: flags.reason }),
        (ended) => `Rejected. ${describeOperation(ended)}`,
      ),
    ),
  );
}
