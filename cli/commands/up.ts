import type { Command } from "commander";
import { noteLocalOnly } from "../contexts/selection.ts";
import { addOutputFlags, localContextFlag, usageError, valueFlag, type OutputFlags } from "../input/flags.ts";
import { printStatus } from "../local/print-status.ts";
import { checkPortNumber } from "../local/settings.ts";
import { ensureLocalSystem, type LocalOptions, type LocalStatus, startLocalSystem } from "../local/system.ts";
import { EXIT } from "../output/exit.ts";
import { printNote } from "../output/print.ts";
import { homeFolder, readHome } from "../../client/endpoint/home.ts";
import { consoleLink } from "../local/console-link.ts";

interface UpFlags extends OutputFlags {
  detach?: boolean;
  port?: number;
  lan?: boolean;
  insecure?: boolean;
  announce: boolean;
}

function optionsOf({ port, lan, insecure, announce }: UpFlags): LocalOptions {
  if (insecure && !lan) throw usageError("--insecure goes with --lan.");
  return { port, announces: announce, lan: lan ? (insecure ? "insecure" : "tls") : undefined };
}

function parsePort(text: string): number {
  const port = /^\d+$/.test(text) ? Number(text) : NaN;
  checkPortNumber(port);
  return port;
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
  addOutputFlags(program.command("up"))
    .description("run the control plane on this machine")
    .option("-d, --detach", "run in the background, and return when it is ready")
    .addOption(
      valueFlag("--port <N>", "use ports N to N+3; 0 picks free ones (default: as before, or 7470)", parsePort),
    )
    .option("--lan", "also listen on the network, with TLS and a certificate of its own")
    .option("--insecure", "with --lan: no TLS, so tokens cross the network in cleartext")
    .option("--no-announce", "with --lan: do not tell the network of it by mDNS")
    .addOption(localContextFlag())
    .hook("preAction", noteLocalOnly)
    .action(async (flags: UpFlags) => {
      if (!flags.detach) return runInForeground(flags);
      const status = await ensureLocalSystem(optionsOf(flags));
      printStatus(flags, status);
      await printConsoleLink(status);
    });
}
