import type { Command } from "commander";
import { parseDuration } from "../../core/duration.ts";
import { ignoreOfflineFlag } from "../input/call-flags.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { describeOperation, describeReplies, exitCodeOfOperation } from "../output/outcomes.ts";
import { printJson, printLine, printNote, wantsJson } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  timeout?: number;
  until?: number;
  cursor?: string;
  full?: boolean;
  ignoreOffline?: boolean;
}

export function register(program: Command): void {
  const command = program
    .command("await")
    .description("wait for the outcomes of an operation, or read them again")
    .argument("<ID>", "the correlation id that broadcast or invoke-many printed, or last")
    .addOption(valueFlag("--timeout <T>", "how long to wait; 0 prints what is there (default: 10s)", parseDuration))
    .addOption(countFlag("--until <N>", "stop waiting at this many replies", 1))
    .addOption(valueFlag("--cursor <CURSOR>", "only what came after an earlier next_cursor"))
    .option("--full", "print the whole result as JSON, not only the replies")
    .addOption(ignoreOfflineFlag());
  addSessionFlags(command).action((given: string, flags: Flags) =>
    runSession("await_replies", flags, async ({ fleet, follow }) => {
      const { timeout: timeoutMs, until, cursor, ignoreOffline } = flags;
      // On Windows, a pipe leaves a carriage return after the id.
      const id = given.trim();
      const result = await follow((onProgress) => fleet.awaitReplies(id, { timeoutMs, until, cursor, onProgress }), id);
      const enough = result.replies.length >= (until ?? Infinity);
      process.exitCode = exitCodeOfOperation(result, { ignoreOffline, enough });
      if (flags.full || wantsJson(flags)) {
        printJson(flags.full ? result : result.replies);
        printNote(describeOperation(result));
      } else printLine(describeReplies(result));
      if (!result.done && !enough)
        printNote("Some targets are still pending. Await it again, or give a longer --timeout.");
    }),
  );
}
