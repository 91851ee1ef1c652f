import type { Command } from "commander";
import { type Announced, scan } from "../../client/endpoint/lan.ts";
import { parseDuration } from "../../core/duration.ts";
import { addOutputFlags, type OutputFlags, valueFlag } from "../input/flags.ts";
import { EXIT } from "../output/exit.ts";
import { printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";

function describe({ found }: { found: Announced[] }): string {
  if (found.length === 0) return 'Nothing is announced on this network. "fleetcall up --lan" announces itself.';
  const rows = found.map(({ name, url, fingerprint }) => [name, url, fingerprint ?? "no TLS"]);
  return formatTable(["name", "url", "fingerprint"], rows);
}

export function register(program: Command): void {
  const command = program
    .command("scan")
    .description("list the control planes that are announced on this network")
    .addOption(valueFlag("--timeout <T>", "how long to listen (default: 2s)", parseDuration));
  addOutputFlags(command).action(async (flags: OutputFlags & { timeout?: number }) => {
    const found = await scan(flags.timeout ?? 2000);
    if (found.length === 0) process.exitCode = EXIT.nothing;
    printResult(flags, { found }, describe);
  });
}
