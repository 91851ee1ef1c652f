import type { Command } from "commander";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags } from "../agents/speaker.ts";
import { describeReceipts } from "../output/mail.ts";
import { printResult } from "../output/print.ts";

export function register(program: Command): void {
  const command = program.command("receipts").description("show who has read a message that you sent").argument("<ID>");
  addSpeakerFlags(command.addOption(inboxFlag())).action((id: string, flags: SpeakerFlags) =>
    runAs("send_message", flags, async ({ messages }) =>
      printResult(flags, await messages.receipts(id, { inbox: flags.inbox }), describeReceipts),
    ),
  );
}
