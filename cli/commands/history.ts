import type { Command } from "commander";
import type { Fleet, HistoryOptions } from "../../client/index.ts";
import { checkSubject } from "../../gateway/meaning/topics.ts";
import type { RankingOptions } from "../../gateway/meaning/ranking.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags } from "../agents/speaker.ts";
import { countFlag, usageError, valueFlag } from "../input/flags.ts";
import { describeMessage, describeMessages, describeRanking } from "../output/mail.ts";
import { printNote, printResult, stdoutDrained } from "../output/print.ts";

type Flags = SpeakerFlags & HistoryOptions & { follow?: boolean; about?: string };

async function printRanking(flags: Flags, fleet: Fleet, options: RankingOptions): Promise<void> {
  const [{ rankHistory }, { Model }] = await Promise.all([
    import("../../gateway/meaning/ranking.ts"),
    import("../../gateway/meaning/model.ts"),
  ]);
  const ranking = await rankHistory(fleet, new Model(), options);
  printResult(flags, ranking, describeRanking);
  if (ranking.note) printNote(ranking.note);
  if (ranking.earlier_cursor) printNote(`For older ones: --before ${ranking.earlier_cursor}`);
}

export function register(program: Command): void {
  const command = program
    .command("history")
    .description("show or search messages, read or not; an admin sees everyone's")
    .addOption(valueFlag("--thread <ID>", "only the thread of this message"))
    .addOption(valueFlag("--room <ROOM>", "only this room"))
    .addOption(valueFlag("--with <NAME>", "only the conversation with this name"))
    .addOption(valueFlag("--search <WORDS>", "only those with all these words, and none that is sealed"))
    .addOption(
      valueFlag("--about <TEXT>", "rank by nearness in meaning to this, best first", checkSubject).conflicts([
        "follow",
        "since",
      ]),
    )
    .option("-f, --follow", "go on with new ones")
    .addOption(
      countFlag("--limit <N>", "only the latest so many (default: 50), or with --about the best (default: 10)"),
    )
    .addOption(valueFlag("--since <CURSOR>", "start after a cursor"))
    .addOption(valueFlag("--before <CURSOR>", "end at an earlier_cursor").conflicts("follow"))
    .addOption(inboxFlag());
  addSpeakerFlags(command).action((flags: Flags) => {
    if (flags.about !== undefined && flags.limit === 0) throw usageError("With --about, --limit must be at least 1.");
    return runAs("read_messages", flags, async (fleet) => {
      const { messages } = fleet;
      const { thread, room, with: partner, search, limit, since, before, inbox, about } = flags;
      const query = { thread, room, with: partner, search, limit, since, inbox };
      if (about !== undefined) return printRanking(flags, fleet, { ...query, before, about });
      if (!flags.follow) {
        const page = await messages.history({ ...query, before });
        printResult(flags, page, () => describeMessages(page.messages, "No messages match."));
        if (search && page.messages.length === 0) printNote("--search skips sealed messages. --about reads them too.");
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
    });
  });
}
