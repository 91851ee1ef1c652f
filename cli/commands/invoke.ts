import type { Command } from "commander";
import type { Fleet, InvokeResult, JsonInput } from "../../client/index.ts";
import { messageOf } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import { addInvokeFlags, invokeOptions, type InvokeFlags } from "../input/call-flags.ts";
import { usageError, valueFlag } from "../input/flags.ts";
import { readParams, withPairs } from "../input/params.ts";
import { readTarget } from "../input/target.ts";
import { EXIT } from "../output/exit.ts";
import { reportInvoke } from "../output/invoke.ts";
import { printError, printUnwrapped, stdoutDrained } from "../output/print.ts";
import { checkResultFile, saveResult } from "../output/result-file.ts";
import { safeLines } from "../output/text.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends InvokeFlags, SessionFlags {
  stream?: boolean;
  output?: string;
}

/** Ctrl-C ends this process, and with it the stream, which cancels the call. */
async function printChunks(
  fleet: Fleet,
  selector: string,
  params: JsonInput | undefined,
  flags: Flags,
): Promise<InvokeResult> {
  const stream = fleet.stream(selector, params, await invokeOptions(fleet, flags));
  for await (const chunk of stream) {
    printUnwrapped(flags, { chunk }, () =>
      safeLines(typeof chunk === "string" ? chunk.replace(/\n$/, "") : stringifyJson(chunk)),
    );
    await stdoutDrained();
  }
  return stream.result();
}

function report(flags: Flags, ended: InvokeResult): void {
  if (flags.output === undefined || !ended.success) return reportInvoke(flags, ended);
  try {
    reportInvoke(flags, { ...ended, result: saveResult(flags.output, ended.result) });
  } catch (cause) {
    reportInvoke({ json: true }, ended);
    printError(`The result is above, since ${flags.output} could not be written: ${messageOf(cause)}.`);
    process.exitCode = EXIT.refused;
  }
}

export function register(program: Command): void {
  const command = program
    .command("invoke")
    .description("call one function on one device")
    .usage("[options] DEVICE FUNCTION [KEY=VALUE...]\n       fleetcall invoke [options] SELECTOR [KEY=VALUE...]")
    .argument("<DEVICE|SELECTOR>", "an id such as robot-001, or 'device(robot-001).function(grip_close)'")
    .argument("[FUNCTION KEY=VALUE...]", "after an id, the function's name; then parameters, each read as --param is");
  addInvokeFlags(command)
    .option("--stream", "print the function's chunks as they come; Ctrl-C cancels it")
    .addOption(valueFlag("--output <FILE>", "save the result's binary data, such as an image, or else its JSON"));
  addSessionFlags(command).action((first: string, words: string[], flags: Flags) =>
    runSession("invoke", flags, async ({ fleet, follow }) => {
      if (flags.stream && flags.idempotencyKey)
        throw usageError("--stream takes no --idempotency-key: chunks are not stored.");
      if (flags.output !== undefined) checkResultFile(flags.output);
      const { selector, rest } = await readTarget(fleet, first, words);
      const params = await readParams(fleet, selector, withPairs(flags, rest, selector));
      if (flags.stream) report(flags, await printChunks(fleet, selector, params, flags));
      else report(flags, await follow(async () => fleet.invoke(selector, params, await invokeOptions(fleet, flags))));
    }),
  );
}
