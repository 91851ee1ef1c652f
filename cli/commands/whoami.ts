import type { Command } from "commander";
import { printResult } from "../output/print.ts";
import { tokenTable } from "../output/tokens.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

export function register(program: Command): void {
  addSessionFlags(program.command("whoami").description("show the token in use, and what it may do")).action(
    (flags: SessionFlags) =>
      runSession("other", flags, async ({ fleet }) =>
        printResult(flags, await fleet.access.whoami(), (token) => tokenTable([token])),
      ),
  );
}
