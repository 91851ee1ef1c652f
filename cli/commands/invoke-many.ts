import type { Command } from "commander";
import { addOperationFlags, operationOptions, type OperationFlags } from "../input/call-flags.ts";
import { pairsArgument, readParams, withPairs } from "../input/params.ts";
import { describeInvokeMany, exitCodeOfOperation } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program
    .command("invoke-many")
    .description("call everything that a selector matches, and wait")
    .argument("<SELECTOR>", "such as 'device(location:lab-A/*).function(estop)'")
    .addArgument(pairsArgument());
  addSessionFlags(addOperationFlags(command)).action(
    (selector: string, pairs: string[], flags: OperationFlags & SessionFlags) =>
      runSession("invoke_many", flags, async ({ fleet, follow }) => {
        const options = await operationOptions(fleet, flags);
        const params = await readParams(fleet, selector, withPairs(flags, pairs, selector));
        const result = await follow((onProgress) => fleet.invokeMany(selector, params, { ...options, onProgress }));
        process.exitCode = exitCodeOfOperation(result, flags);
        printResult(flags, result, describeInvokeMany);
      }),
  );
}
