// The flags that say where the local system listens.
import type { Command } from "commander";
import { usageError, valueFlag } from "../input/flags.ts";
import { checkPortNumber } from "./settings.ts";
import type { LocalOptions } from "./system.ts";

export interface ListenFlags {
  port?: number;
  lan?: boolean;
  insecure?: boolean;
  announce: boolean;
}

function parsePort(text: string): number {
  const port = /^\d+$/.test(text) ? Number(text) : NaN;
  checkPortNumber(port);
  return port;
}

export function addListenFlags(command: Command): Command {
  return command
    .addOption(
      valueFlag("--port <N>", "use ports N to N+3; 0 picks free ones (default: as before, or 7470)", parsePort),
    )
    .option("--lan", "also listen on the network, with TLS and a certificate of its own")
    .option("--insecure", "with --lan: no TLS, so tokens cross the network in cleartext")
    .option("--no-announce", "with --lan: do not tell the network of it by mDNS");
}

export function optionsOf({ port, lan, insecure, announce }: ListenFlags): LocalOptions {
  if (insecure && !lan) throw usageError("--insecure goes with --lan.");
  return { port, announces: announce, lan: lan ? (insecure ? "insecure" : "tls") : undefined };
}

/** The same flags, as arguments for `fleetcall up`. */
export function argsOf(flags: ListenFlags): string[] {
  const { port, lan, announces } = optionsOf(flags);
  return [
    ...(port === undefined ? [] : ["--port", String(port)]),
    ...(lan ? ["--lan"] : []),
    ...(lan === "insecure" ? ["--insecure"] : []),
    ...(announces ? [] : ["--no-announce"]),
  ];
}
