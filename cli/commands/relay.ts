import { createHash } from "node:crypto";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { asFileName } from "../../client/endpoint/home.ts";
import { discord } from "../../gateway/relays/discord.ts";
import { type RelayOptions, runRelay, type Source } from "../../gateway/relays/relay.ts";
import { eventSource, mailSource, operationSource } from "../../gateway/relays/sources.ts";
import { Telegram } from "../../gateway/relays/telegram.ts";
import { TelegramChatId } from "../../gateway/relays/telegram-chat-id.ts";
import { hearTelegram } from "../../gateway/relays/telegram-inbound.ts";
import { checkWebhookSecret, webhook } from "../../gateway/relays/webhook.ts";
import { standingAs } from "../agents/speaker.ts";
import { listFlag, usageError, valueFlag } from "../input/flags.ts";
import { fleetFolder } from "../contexts/selection.ts";
import { untilStopped } from "../lifetime.ts";
import { printResult } from "../output/print.ts";
import { addSessionFlags, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  as?: string;
  events?: string[];
  where?: string;
  operations?: "all" | "failed";
  room?: string[];
  messages?: boolean;
  allow?: string[];
  allowUser?: string[];
}

/** A secret is checked here and not by commander, whose errors quote the value. */
function secretFrom(given: string | undefined, variable: string, what: string): string {
  const secret = (given ?? process.env[variable])?.trim();
  if (secret) return secret;
  throw usageError(`Give ${what}, or set ${variable}.`);
}

function checkUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return text;
  throw usageError("The URL must start with https:// or http://, and have no user or password.");
}

async function relay(kind: string, place: string, flags: Flags, open: RelayOptions["open"]): Promise<void> {
  const { events = [], where, operations, room: rooms = [], allow } = flags;
  const hasMail = Boolean(flags.messages ?? flags.room ?? flags.allowUser);
  const sources = [
    ...[...new Set(events)].map((selector) => eventSource(selector, where)),
    ...(operations ? [operationSource(operations === "failed")] : []),
    ...(hasMail ? [mailSource(rooms)] : []),
  ];
  if (sources.length === 0) throw usageError("Say what to forward: --events, --operations, --room or --messages.");
  if (where && events.length === 0) throw usageError("--where needs --events.");
  if (allow && operations)
    throw usageError("A token with --allow reads only its own operations. Run a second relay for those.");
  // A name with an inbox must be easy to write to. Any other keeps relays to different places apart.
  const usual = hasMail ? kind : `${kind}-${createHash("sha256").update(place).digest("hex").slice(0, 6)}`;
  const { name, made, ...connection } = await standingAs(flags, flags.as ?? usual, {
    role: hasMail ? "agent" : "viewer",
    allow,
  });
  const options: RelayOptions = {
    connection,
    folder: join(fleetFolder(flags), "relays", asFileName(name), made || flags.as ? "" : usual),
    open(poster, cursors) {
      const opened = open(poster, cursors);
      return { ...opened, sources: [...sources, ...opened.sources] };
    },
    onReady: () => printResult(flags, { ready: true, name }, () => `The relay ${name} is ready. Ctrl-C stops.`),
  };
  await untilStopped((signal) => runRelay(options, signal));
}

function relayToTelegram(flags: Flags & { chat: string; botToken?: string; apiUrl?: string }): Promise<void> {
  const { chat, allowUser } = flags;
  const token = secretFrom(flags.botToken, "FLEETCALL_TELEGRAM_TOKEN", "--bot-token");
  const botId = /^(\d+):[\w-]+$/.exec(token)?.[1];
  if (!botId) throw usageError("The bot's token must look like 123456:ABC-def.");
  if (allowUser?.some((id) => !/^\d+$/.test(id)))
    throw usageError("--allow-user takes a number. A user name can change hands.");
  const botUrl = `${checkUrl(flags.apiUrl ?? "https://api.telegram.org").replace(/\/$/, "")}/bot${token}`;
  return relay("telegram", `${botId} ${chat}`, flags, (poster, cursors) => {
    const telegram = new Telegram(poster, botUrl, new TelegramChatId(chat, cursors, poster.log));
    const hear: Source = (running, onReady) => (onReady(), hearTelegram(running, telegram, botId, allowUser!));
    return { destination: telegram, sources: allowUser ? [hear] : [] };
  });
}

function addSourceFlags(command: Command): Command {
  return addSessionFlags(
    command
      .addOption(listFlag("--events <SELECTOR>", "forward these events; repeat it for more"))
      .addOption(valueFlag("--where <E>", "only the events for which this holds"))
      .addOption(
        new Option("--operations [WHICH]", "forward operations as they finish")
          .choices(["all", "failed"])
          .preset("all"),
      )
      .addOption(listFlag("--room <ROOM>", "forward this room; repeat it for more"))
      .option("--messages", "forward what is sent to the relay's name")
      .addOption(valueFlag("--as <NAME>", "its name, under which it keeps its place"))
      .addOption(listFlag("--allow <SELECTOR>", "narrow its token, such as to the agents that may be written to")),
  );
}

export function register(program: Command): void {
  const parent = program.command("relay").description("forward events, operations or mail, until Ctrl-C");
  const urlArgument = ["[URL]", "left out, FLEETCALL_RELAY_URL"] as const;
  const urlFrom = (given: string | undefined): string => checkUrl(secretFrom(given, "FLEETCALL_RELAY_URL", "the URL"));

  const hook = parent
    .command("webhook")
    .description("to a URL, signed by the Standard Webhooks scheme")
    .argument(...urlArgument);
  hook.addOption(valueFlag("--secret <SECRET>", "whsec_… (default: FLEETCALL_WEBHOOK_SECRET)"));
  addSourceFlags(hook).action((given: string | undefined, flags: Flags & { secret?: string }) => {
    const [url, secret] = [urlFrom(given), secretFrom(flags.secret, "FLEETCALL_WEBHOOK_SECRET", "--secret")];
    checkWebhookSecret(secret);
    return relay("webhook", url, flags, (poster) => ({ destination: webhook(poster, url, secret), sources: [] }));
  });

  const channel = parent
    .command("discord")
    .description("to a Discord channel's webhook")
    .argument(...urlArgument);
  addSourceFlags(channel).action((given: string | undefined, flags: Flags) => {
    const url = urlFrom(given);
    return relay("discord", url, flags, (poster) => ({ destination: discord(poster, url), sources: [] }));
  });

  const bot = parent
    .command("telegram")
    .description("to a Telegram chat, and back from it")
    .addOption(valueFlag("--chat <ID>", "the chat").makeOptionMandatory())
    .addOption(valueFlag("--bot-token <TOKEN>", "the bot's token (default: FLEETCALL_TELEGRAM_TOKEN)"))
    .addOption(listFlag("--allow-user <ID>", "let this person write to agents with @name; repeat it for more"))
    .addOption(valueFlag("--api-url <URL>", "another Bot API server"));
  addSourceFlags(bot).action(relayToTelegram);
}
