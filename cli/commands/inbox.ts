import type { Command } from "commander";
import type { InboxResult, Messages } from "../../client/index.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags, waitFlag } from "../agents/speaker.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { EXIT, outputFlushed } from "../output/exit.ts";
import { describeMessage, describeMessages } from "../output/mail.ts";
import { printNote, printResult } from "../output/print.ts";
import { counted } from "../output/text.ts";

type Flags = SpeakerFlags & { follow?: boolean; ack?: boolean; wait?: number; limit?: number; since?: string };

async function follow(messages: Messages, flags: Flags): Promise<void> {
  const { inbox, since } = flags;
  const mail = messages.follow({ inbox, since });
  await mail.ready;
  printNote("Following the inbox. Ready.");
  let printed = 0;
  for await (const message of mail) {
    printResult(flags, message, describeMessage);
    await outputFlushed();
    if (flags.ack) await messages.acknowledge(message.message_id, { inbox });
    if (++printed === flags.limit) break;
  }
}

/** A message is acknowledged only once it has been printed. */
async function printPage(messages: Messages, flags: Flags): Promise<void> {
  const { inbox, since, limit, wait: waitMs } = flags;
  const page = await messages.inbox({ inbox, since, limit, waitMs });
  const ids = page.messages.map(({ message_id }) => message_id);
  const unread = page.unread - (flags.ack ? ids.length : 0);
  printResult<InboxResult>(flags, { ...page, unread }, () =>
    describeMessages(page.messages, `Nothing is unread for ${page.inbox}.`),
  );
  await outputFlushed();
  if (flags.ack) await messages.acknowledge(ids, { inbox });
  if (unread > 0)
    printNote(
      `${counted(unread, "message is", "messages are")} unread.${flags.ack ? "" : " --ack marks them as read."}`,
    );
  if (waitMs !== undefined && ids.length === 0) process.exitCode = EXIT.nothing;
}

export function register(program: Command): void {
  const command = program
    .command("inbox")
    .description("show unread messages, oldest first")
    .option("-f, --follow", "go on with new ones")
    .option("--ack", "mark what is shown as read")
    .addOption(waitFlag("wait if there is none", "5m").conflicts("follow"))
    .addOption(countFlag("--limit <N>", "only so many (default: 50, or all with --follow)", 1))
    .addOption(valueFlag("--since <CURSOR>", "start after a cursor"))
    .addOption(inboxFlag());
  addSpeakerFlags(command).action((flags: Flags) =>
    runAs("read_messages", flags, ({ messages }) => (flags.follow ? follow : printPage)(messages, flags)),
  );
}
