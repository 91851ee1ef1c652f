import type { Command } from "commander";
import { noteLocalOnly } from "../contexts/selection.ts";
import { addOutputFlags, localContextFlag, type OutputFlags } from "../input/flags.ts";
import { printStatus } from "../local/print-status.ts";
import { addListenFlags, type ListenFlags, optionsOf } from "../local/listen-flags.ts";
import { ensureLocalSystem, type LocalStatus, startLocalSystem } from "../local/system.ts";
import { EXIT } from "../output/exit.ts";
import { printNote } from "../output/print.ts";
import { homeFolder, readHome } from "../../client/endpoint/home.ts";
import { consoleLink } from "../local/console-link.ts";

interface UpFlags extends OutputFlags, ListenFlags {
  detach?: boolean;
}

async function printConsoleLink({ gateway_url }: LocalStatus): Promise<void> {
  const link = await consoleLink(readHome(homeFolder()), gateway_url).catch(() => undefined);
  printNote(
    link
      ? `\nThis link signs in to the console, for the next hour:\n${link}`
      : 'For a link to the console, run "fleetcall console".',
  );
}

async function runInForeground(flags: UpFlags): Promise<void> {
  const ending = new AbortController();
  // A second Ctrl-C ends this process at once, and leaves the children to the reaper.
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, () => ending.abort(name));
  try {
    const system = await startLocalSystem({ ...optionsOf(flags), signal: ending.signal });
    printStatus(flags, system.status);
    // The output of a service goes to a log, which is no place for a secret.
    if (process.stderr.isTTY) await printConsoleLink(system.status);
    printNote(system.owned ? "Press Ctrl-C to stop it." : 'It was running already. "fleetcall down" stops it.');
    await system.stopped;
  } catch (error) {
    if (!ending.signal.aborted) throw error;
  }
  if (ending.signal.reason === "SIGINT") process.exitCode = EXIT.interrupted;
}

export function register(program: Command): void {
  const command = addOutputFlags(program.command("up"))
    .description("run the control plane on this machine")
    .option("-d, --detach", "run in the background, and return when it is ready");
  addListenFlags(command)
    .addOption(localContextFlag())
    .hook("preAction", noteLocalOnly)
    .action(async (flags: UpFlags) => {
      if (!flags.detach) return runInForeground(flags);
      const status = await ensureLocalSystem(optionsOf(flags));
      printStatus(flags, status);
      await printConsoleLink(status);
    });
}
