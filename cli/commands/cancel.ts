import type { Command } from "commander";
import { reasonFlag } from "../input/call-flags.ts";
import { idToActOn } from "../input/operation-id.ts";
import { describeOperation } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program
    .command("cancel")
    .description("stop what an operation has not started, and abort the rest")
    .argument("<ID>", "its correlation id, the start of it, or last")
    .addOption(reasonFlag());
  addSessionFlags(command).action((id: string, flags: SessionFlags & { llmReasoning?: string }) =>
    runSession("cancel", flags, async ({ fleet }) =>
      printResult(
        flags,
        await fleet.cancel(await idToActOn(fleet, id), { llmReasoning: flags.llmReasoning }),
        describeOperation,
      ),
    ),
  );
}
