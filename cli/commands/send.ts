import { type Command, Option } from "commander";
import type { MessageBody, Priority, SendResult } from "../../client/index.ts";
import { parseDuration } from "../../core/duration.ts";
import { PRIORITIES } from "../../core/mail/content.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags, waitFlag } from "../agents/speaker.ts";
import { usageError, valueFlag } from "../input/flags.ts";
import { readJsonFlag } from "../input/json-flags.ts";
import { readTextStream } from "../input/text-file.ts";
import { EXIT } from "../output/exit.ts";
import { describeMessage, describeReceipts } from "../output/mail.ts";
import { printResult } from "../output/print.ts";
import { paragraphs } from "../output/values.ts";

interface Flags extends SpeakerFlags {
  data?: string;
  kind?: string;
  priority?: Priority;
  expiresIn?: number;
  replyTo?: string;
  sealed?: boolean;
  wait?: number;
  idempotencyKey?: string;
  reason?: string;
}

async function readBody(text: string | undefined, data: string | undefined): Promise<MessageBody> {
  if (data !== undefined && text !== undefined) throw usageError("Give either TEXT or --data.");
  if (data !== undefined) return (await readJsonFlag("--data", data))!;
  if (text === undefined && process.stdin.isTTY) throw usageError("Give the TEXT, pipe it in, or give --data.");
  const body =
    text !== undefined && text !== "-"
      ? text
      : (await readTextStream(process.stdin, "standard input")).replace(/\n$/, "");
  if (body.trim() === "") throw usageError("The message is empty.");
  return body;
}

function describe(sent: SendResult): string {
  const waited = sent.reply === null && 'No reply has come yet. "fleetcall inbox" will have it.';
  return paragraphs(describeReceipts(sent), sent.reply ? describeMessage(sent.reply) : waited);
}

export function register(program: Command): void {
  const command = program
    .command("send")
    .description("send a message to agents, people or devices")
    .argument("<TO>", "names with commas between them, a device(…) selector, or '#room'")
    .argument("[TEXT]", "left out, it is read from stdin")
    .addOption(valueFlag("--data <JSON|@FILE|->", "a JSON object in place of text"))
    .addOption(valueFlag("--reply-to <ID>", "the message that it answers"))
    .option("--sealed", "encrypt it for its recipients, and sign it; a reply to a sealed message always is")
    .addOption(waitFlag("wait for the reply", "5m"))
    .addOption(valueFlag("--kind <WORD>", "such as task"))
    .addOption(new Option("--priority <P>", "now interrupts a busy agent").choices(PRIORITIES))
    .addOption(valueFlag("--expires-in <T>", "how long it may wait unread", parseDuration))
    .addOption(valueFlag("--idempotency-key <KEY>", "a repeat with the same key sends nothing again"))
    .addOption(valueFlag("--reason <TEXT>", "why, for the audit log"))
    .addOption(inboxFlag());
  addSpeakerFlags(command).action(async (to: string, text: string | undefined, flags: Flags) => {
    const body = await readBody(text, flags.data);
    const {
      kind,
      priority,
      replyTo,
      sealed,
      idempotencyKey,
      inbox,
      expiresIn: expiresInMs,
      wait: waitMs,
      reason: llmReasoning,
    } = flags;
    const options = { kind, priority, replyTo, sealed, idempotencyKey, inbox, expiresInMs, waitMs, llmReasoning };
    await runAs("send_message", flags, async ({ messages }) => {
      const sent = await messages.send(to.includes("(") ? to : to.split(",").map((name) => name.trim()), body, options);
      printResult(flags, sent, describe);
      if (sent.reply === null) process.exitCode = EXIT.nothing;
    });
  });
}
