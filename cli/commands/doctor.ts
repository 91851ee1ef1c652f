import type { Command } from "commander";
import { systemClock } from "../../core/clock.ts";
import type { Finding } from "../doctor/check.ts";
import { examine } from "../doctor/checks.ts";
import { thisMachine } from "../hosts/hosts.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printResult } from "../output/print.ts";
import { type Cell, formatTable } from "../output/table.ts";
import { addSessionFlags, type SessionFlags } from "../session.ts";

const TIMEOUT_MS = 10_000;
const COLOURS = { ok: "green", skipped: "dim", warning: "yellow", broken: "red" } as const;

function describe({ checks }: { checks: Finding[] }): string {
  const rows = checks.flatMap(({ status, check, detail, fix }): Cell[][] => [
    [{ text: status, colour: COLOURS[status] }, check, detail],
    ...(fix ? [["", "", fix.startsWith("To ") ? fix : `To mend it: ${fix}`]] : []),
  ]);
  return formatTable([], rows);
}

export function register(program: Command): void {
  addSessionFlags(program.command("doctor"))
    .description("check the connection, the token, a round trip, the clock and the MCP hosts' entries")
    .action(async (flags: SessionFlags) => {
      const checks = await examine({ flags, machine: thisMachine(), clock: systemClock, timeoutMs: TIMEOUT_MS });
      const ok = checks.every(({ status }) => status !== "broken");
      printResult(flags, { ok, checks }, describe);
      await exitWhenFlushed(ok ? EXIT.done : EXIT.refused);
    });
}
