import type { Command } from "commander";
import type { RetryOptions } from "../../client/index.ts";
import { addPacingFlags, type OperationFlags, pacingOptions, reasonFlag, timeoutFlag } from "../input/call-flags.ts";
import { listFlag, valueFlag } from "../input/flags.ts";
import { idToActOn } from "../input/operation-id.ts";
import { describeInvokeMany, exitCodeOfOperation } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type Flags = OperationFlags & SessionFlags & { outcome?: string[] };

export function register(program: Command): void {
  const command = program
    .command("retry")
    .description("repeat an operation on the targets that failed or did not run")
    .argument("<ID>", "its correlation id, the start of it, or last")
    .addOption(listFlag("--outcome <A,B>", "only these outcomes, or offline; unknown ones are repeated only if named"))
    .addOption(timeoutFlag("how long a device has to answer (default: as before)"))
    .addOption(valueFlag("--idempotency-key <KEY>", "a repeat with the same key runs nothing again"))
    .addOption(reasonFlag());
  addSessionFlags(addPacingFlags(command)).action((given: string, flags: Flags) =>
    runSession("invoke_many", flags, async ({ fleet, follow }) => {
      const { timeout: timeoutMs, idempotencyKey, llmReasoning } = flags;
      const outcomes = flags.outcome?.flatMap((list) => list.split(",").map((name) => name.trim()));
      const options = { timeoutMs, idempotencyKey, llmReasoning, outcomes, ...pacingOptions(flags) } as RetryOptions;
      const id = await idToActOn(fleet, given);
      const result = await follow((onProgress) => fleet.retry(id, { ...options, onProgress }));
      process.exitCode = exitCodeOfOperation(result, flags);
      printResult(flags, result, describeInvokeMany);
    }),
  );
}
