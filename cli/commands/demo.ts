import { once } from "node:events";
import type { Command } from "commander";
import { Sandbox } from "../demo/sandbox.ts";
import { giveTour, suggestCommands } from "../demo/tour.ts";
import { paint } from "../output/colour.ts";
import { EXIT } from "../output/exit.ts";
import { printLine } from "../output/print.ts";
import { consoleLink } from "../local/console-link.ts";

/** Aborts at whatever would otherwise end the process before it has cleaned up, however often that comes. */
function endingSignal(): AbortSignal {
  const ending = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(name, () => ending.abort(name));
  process.stdout.removeAllListeners("error").on("error", (error) => ending.abort(error));
  return ending.signal;
}

async function demo(flags: { once?: boolean }): Promise<void> {
  const signal = endingSignal();
  const ended = once(signal, "abort");
  const sandbox = new Sandbox(signal);
  try {
    printLine(paint("bold", "fleetcall: do this on everything that matches, and know what happened on each."));
    printLine("Starting a throwaway system on free ports…");
    const system = await sandbox.startSystem();
    await giveTour(sandbox, system.status.url);
    if (!flags.once && process.stdout.isTTY) {
      suggestCommands(sandbox, await consoleLink({}, system.status.gateway_url));
      await Promise.race([ended, system.stopped]);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    await sandbox.close();
  }
  printLine("\nThe demo has stopped, and its data is deleted.");
  if (signal.reason === "SIGINT") process.exitCode = EXIT.interrupted;
}

export function register(program: Command): void {
  program
    .command("demo")
    .description("take a tour on a throwaway system with a simulated fleet")
    .option("--once", "clean up and exit after the tour, as when the output is piped")
    .action(demo);
}
