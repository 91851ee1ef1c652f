import type { Command } from "commander";
import type { HistoryOptions } from "../../client/index.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags } from "../agents/speaker.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { describeMessage, describeMessages } from "../output/mail.ts";
import { printNote, printResult, stdoutDrained } from "../output/print.ts";

type Flags = SpeakerFlags & HistoryOptions & { follow?: boolean };

export function register(program: Command): void {
  const command = program
    .command("history")
    .description("show or search messages, read or not; an admin sees everyone's")
    .addOption(valueFlag("--thread <ID>", "only the thread of this message"))
    .addOption(valueFlag("--room <ROOM>", "only this room"))
    .addOption(valueFlag("--with <NAME>", "only the conversation with this name"))
    .addOption(valueFlag("--search <WORDS>", "only those with all these words, and none that is sealed"))
    .option("-f, --follow", "go on with new ones")
    .addOption(countFlag("--limit <N>", "only the latest so many (default: 50)"))
    .addOption(valueFlag("--since <CURSOR>", "start after a cursor"))
    .addOption(valueFlag("--before <CURSOR>", "end at an earlier_cursor").conflicts("follow"))
    .addOption(inboxFlag());
  addSpeakerFlags(command).action((flags: Flags) =>
    runAs("read_messages", flags, async ({ messages }) => {
      const { thread, room, with: partner, search, limit, since, before, inbox } = flags;
      const query = { thread, room, with: partner, search, limit, since, inbox };
      if (!flags.follow) {
        const page = await messages.history({ ...query, before });
        printResult(flags, page, () => describeMessages(page.messages, "No messages match."));
        if (page.earlier_cursor) printNote(`For older ones: --before ${page.earlier_cursor}`);
        if (page.more) printNote(`For more: --since ${page.next_cursor}`);
        return;
      }
      const stream = messages.followHistory(query);
      await stream.ready;
      printNote("Following the history. Ready.");
      for await (const message of stream) {
        printResult(flags, message, describeMessage);
        await stdoutDrained();
      }
    }),
  );
}
