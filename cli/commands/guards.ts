import type { Command } from "commander";
import { describeGuards } from "../output/guards.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  const command = program.command("guards").description("list the stops, claims and rules in force");
  addSessionFlags(command).action((flags: SessionFlags) =>
    runSession("guards", flags, async ({ fleet }) =>
      printResult(flags, await fleet.guards.list(), ({ guards }) =>
        guards.length > 0 ? describeGuards(guards) : "No guard is in force.",
      ),
    ),
  );
}
