#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { CommanderError } from "commander";
import { FleetError, messageOf } from "../core/errors.ts";
import { withContextAdvice } from "./contexts/advice.ts";
import { offers } from "./edition.ts";
import { refuseHabit } from "./help/habits.ts";
import { EXIT, exitCodeOf, exitWhenFlushed } from "./output/exit.ts";
import { printError } from "./output/print.ts";
import { createProgram, fromCommandOn, type Manifest } from "./program.ts";

async function main(args: string[]): Promise<void> {
  const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as Manifest;
  // What the scripts of "fleetcall completion" call.
  if (args[0] === "__complete" && offers("completion"))
    return (await import("./completion/answer.ts")).answer(manifest, args[1], args[2]);
  const words = fromCommandOn(args);
  const program = await createProgram(manifest, words[0]);
  refuseHabit(program, words);
  await program.parseAsync();
}

/** Says what went wrong, unless commander already has, and gives the exit code. */
function reportFailure(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  if (error instanceof FleetError) {
    printError(withContextAdvice(error.message));
    return exitCodeOf(error);
  }
  const stack = process.env.FLEETCALL_DEBUG && error instanceof Error ? error.stack : undefined;
  printError(stack ?? `${messageOf(error)}\nThis was not expected. Set FLEETCALL_DEBUG=1 to see where it happened.`);
  return EXIT.refused;
}

// A reader that has seen enough, such as `head`, is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") process.exit();
  printError(`Cannot write the output: ${error.message}.`);
  process.exit(EXIT.refused);
});
process.stderr.on("error", () => undefined);

// A command that listens for Ctrl-C itself also decides how it ends.
process.on("SIGINT", () => {
  if (process.listenerCount("SIGINT") === 1) process.exit(EXIT.interrupted);
});

try {
  await main(process.argv.slice(2));
} catch (error) {
  await exitWhenFlushed(reportFailure(error));
}
