// What each destination does with a refusal, against a loopback server and with no time spent in pauses.
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { afterEach, describe, expect, test } from "@jest/globals";
import { pino } from "pino";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { scratchFolders } from "../../test/support/scratch.ts";
import { Cursors } from "./cursors.ts";
import { discord } from "./discord.ts";
import { messageItem } from "./items.ts";
import { Poster } from "./poster.ts";
import { Telegram } from "./telegram.ts";
import { TelegramChatId } from "./telegram-chat-id.ts";
import { hearTelegram } from "./telegram-inbound.ts";
import { webhook } from "./webhook.ts";

type Answer = [status: number, body?: object, headers?: Record<string, string>];
const OK: Answer = [200, { ok: true }];
const DROP_CONNECTION: Answer = [0];

const scratch = scratchFolders();
const running: { server: Server; stop: AbortController }[] = [];
afterEach(() => running.splice(0).forEach(({ server, stop }) => (stop.abort(), server.close().closeAllConnections())));

function skippingClock(): Clock {
  let nowMs = 0;
  return {
    now: () => nowMs,
    monotonic: () => nowMs,
    after(delayMs, task) {
      const next = setImmediate(() => ((nowMs += Math.ceil(delayMs)), task()));
      return () => clearImmediate(next);
    },
  };
}

async function service(answer: (body, method: string) => Answer) {
  const [tried, taken, logged] = [[], [], []];
  const [clock, stop] = [skippingClock(), new AbortController()];
  const server = createServer(async (request, response) => {
    const [body, method] = [(await json(request)) as object, request.url.split("/").at(-1)];
    const [status, reply, headers] = answer(body, method);
    if (method !== "getUpdates") tried.push({ ...body, atMs: clock.now() });
    if (status === 0) return void response.destroy();
    if (method !== "getUpdates" && status < 300) taken.push(body);
    response.writeHead(status, headers).end(reply && JSON.stringify(reply));
  });
  running.push({ server, stop });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line)) });
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/hush`;
  return { url, tried, taken, logged, stop, poster: new Poster(log, stop.signal, clock) };
}

const mail = (text: string, more = {}) => messageItem({ message_id: "msg-1", from: "ann", ts: 1, text, ...more });
const badRequest = (description: string, parameters?: object): Answer => [
  400,
  { ok: false, error_code: 400, description: `Bad Request: ${description}`, parameters },
];

function telegramOf({ poster, url }, chat = "-7", folder = scratch()) {
  return new Telegram(poster, url, new TelegramChatId(chat, new Cursors(folder), poster.log));
}
const CHATS = { Discord: ({ poster, url }) => discord(poster, url), Telegram: telegramOf };
const textOf = (body) => body.text ?? body.content.slice(4, -4);

describe("a chat", () => {
  test.each<[string, Answer, string]>([
    ["Discord", [400, { code: 240_000, message: "Message blocked by harmful links filter" }], "it has a blocked link"],
    ["Discord", [400, { code: 200_000, message: "No hush here" }], "AutoMod blocked it"],
    ["Discord", [403, { code: 200_000 }], "AutoMod blocked it"],
    ["Discord", [400, { code: 50_035, message: "hush" }], "error 50035"],
    ["Discord", [400, { content: ["hush"] }], "bad request"],
    ["Discord", [413], "it is too large"],
    ["Telegram", badRequest("message is too long"), "it is too long"],
    ["Telegram", badRequest("text must be non-empty"), "it counts as empty"],
    ["Telegram", badRequest("ENTITY_BOUNDS_INVALID"), "ENTITY_BOUNDS_INVALID"],
    ["Telegram", badRequest("entity URL 'hush' is invalid"), "bad request"],
    ["Telegram", [413], "it is too large"],
  ])("%s: a text that gets %j is skipped, and quoted nowhere", async (name, refusal, reason) => {
    const seen = await service((body) => (textOf(body).includes("hush") ? refusal : OK));
    const chat = CHATS[name](seen);
    const skipped = `The relay skipped a message that ${name} refused: ${reason}.`;
    expect([await chat.deliver(mail("hush")), await chat.deliver(mail("next"))]).toEqual([skipped, undefined]);
    expect(seen.taken.map(textOf)).toEqual([`${skipped} (msg-1)`, "ann:\nnext"]);
    expect(seen.logged).toMatchObject([{ message_id: "msg-1", from: "ann", status: refusal[0], reason }]);
    expect(JSON.stringify(seen.logged)).not.toContain("hush");
  });

  test.each<[string, Answer, string, number]>([
    ["Discord", [401, { code: 50_027 }], "Check its URL", 1],
    ["Discord", [404, { code: 10_015 }], "Check its URL", 1],
    ["Discord", [403], "Check its URL", 1],
    ["Discord", [400, { code: 10_003 }], "the channel or the thread", 1],
    ["Discord", [400, { code: 220_001 }], "thread_id", 1],
    ["Discord", [400, { code: 200_000 }], "even a short notice: AutoMod", 3],
    ["Discord", [400, { code: 999_999 }], "even a short notice: error 999999", 3],
    ["Telegram", [401], "token", 1],
    ["Telegram", [403, { description: "Forbidden: bot was kicked from the group chat" }], "may not write", 1],
    ["Telegram", badRequest("chat not found"), "Check --chat", 1],
    ["Telegram", badRequest("not enough rights to send text messages to the chat"), "may not write", 1],
    ["Telegram", badRequest("group chat was upgraded", { migrate_to_chat_id: -7 }), "Check --chat", 1],
    ["Telegram", badRequest("SOMETHING_NEW"), "even a short notice: SOMETHING_NEW", 3],
  ])("%s: the relay stops if everything gets %j", async (name, refusal, advice, requests) => {
    const seen = await service(() => refusal);
    await expect(CHATS[name](seen).deliver(mail("hello"))).rejects.toThrow(new RegExp(`${advice}.*kept its place`));
    expect([seen.tried.length, seen.logged]).toEqual([requests, []]);
  });

  test("gets the other parts of a message, and a notice in place of each refused one", async () => {
    const seen = await service(({ content }) => (content.includes("bad") ? [400, { code: 240_000 }] : OK));
    const text = ["one", "bad", "three", "bad"].map((word) => word.padEnd(1900, ".")).join("\n");
    expect(await CHATS.Discord(seen).deliver(mail(text))).toContain("parts 2, 4 of 4");
    expect(seen.taken.map((body) => /one|three|part \d of 4/.exec(textOf(body))[0])).toEqual([
      "one",
      "part 2 of 4",
      "three",
      "part 4 of 4",
    ]);
  });

  test("gets a notice without the id if it refuses that too", async () => {
    const seen = await service(({ content }) => (/bad|msg-/.test(content) ? [400, { code: 200_000 }] : OK));
    expect(await CHATS.Discord(seen).deliver(mail("bad"))).toContain("AutoMod");
    expect(seen.taken.map(textOf)).toEqual(["The relay skipped some text here. Its log says why."]);
  });

  test("gets the notice at its own pace, and again if the answer is lost", async () => {
    const limits = { "x-ratelimit-remaining": "0", "x-ratelimit-reset-after": "2" };
    const answers: Answer[] = [[400, { code: 240_000 }, limits], DROP_CONNECTION, [502], OK];
    const seen = await service(() => answers.shift());
    const skipped = await CHATS.Discord(seen).deliver(mail("bad"));
    expect(seen.tried.slice(1).map(textOf)).toEqual(Array(3).fill(`${skipped} (msg-1)`));
    expect(seen.tried[1].atMs).toBe(2000);
  });
});

describe("a webhook", () => {
  const deliver = ({ poster, url }, item) => webhook(poster, url, `whsec_${"A".repeat(32)}`).deliver(item);
  const upTo = (bytes: number) => service((body) => (JSON.stringify(body).length > bytes ? [413] : OK));

  test("gets as much of an item as fits", async () => {
    const seen = await upTo(300);
    await deliver(seen, mail("x".repeat(300), { to: ["bo"] }));
    await deliver(seen, mail("short", { to: Array(100).fill("bo") }));
    expect(seen.taken.map(({ data, truncated }) => [data, truncated])).toEqual([
      [{ message_id: "msg-1", from: "ann", ts: 1, to: ["bo"] }, true],
      [{ message_id: "msg-1", from: "ann" }, true],
    ]);
  });

  test("that takes no body at all stops the relay", async () => {
    await expect(deliver(await upTo(0), mail("hello"))).rejects.toThrow(/size limit.*kept its place/);
  });

  test("gets the whole item again after any other refusal", async () => {
    const answers: Answer[] = [[400], [401], [404], [422], OK];
    const seen = await service(() => answers.shift());
    await deliver(seen, mail("hello"));
    expect(seen.taken).toMatchObject([{ data: { text: "hello" } }]);
  });
});

describe("a Telegram group that becomes a supergroup", () => {
  const [OLD, NEW] = [-7, -1_001_557_912_345];
  const MOVED = badRequest("group chat was upgraded to a supergroup chat", { migrate_to_chat_id: NEW });
  const afterMigration = ({ chat_id }) => (chat_id === String(OLD) ? MOVED : OK);
  const written = (id: number, text: string, user = 5) => ({ from: { id: user }, chat: { id }, text });
  const chatsOf = (requests) => requests.map(({ chat_id }) => Number(chat_id));

  /** Runs the receiving side over these updates, until it asks for more. Only the agent `bo` exists. */
  async function hear(messages: object[], answer: (body) => Answer = afterMigration, folder = scratch()) {
    const [offsets, passed] = [[], []];
    const seen = await service((body, method) => {
      if (method !== "getUpdates") return answer(body);
      if (offsets.push(body.offset) > 1) seen.stop.abort();
      return [200, { ok: true, result: messages.map((message, at) => ({ update_id: 100 + at, message })) }];
    });
    const send = async (name: string, text: string) => {
      if (name !== "bo") throw new FleetError("not_found", `Nobody is called ${name}.`);
      passed.push(text);
    };
    const { log, signal } = seen.poster;
    const relay = { fleet: { messages: { send } }, cursors: new Cursors(folder), log, signal };
    const hearing = hearTelegram(relay, telegramOf(seen, String(OLD), folder), "42", ["5"]);
    await expect(hearing).rejects.toMatchObject({ name: "AbortError" });
    const saved = new TelegramChatId(String(OLD), relay.cursors, log).current;
    return { ...seen, offsets, passed, saved: Number(saved) };
  }

  test("is followed after an error, and after a restart with the old id but not with another", async () => {
    const [seen, folder] = [await service(afterMigration), scratch()];
    for (const chat of [OLD, OLD, -8]) await telegramOf(seen, String(chat), folder).deliver(mail("hello"));
    expect(chatsOf(seen.tried)).toEqual([OLD, NEW, NEW, -8]);
  });

  test("gets a message that was under way when an update announced the new id", async () => {
    const seen = await service((body) => (telegram.chatId.migrate(String(OLD), String(NEW)), afterMigration(body)));
    const telegram = telegramOf(seen);
    await telegram.deliver(mail("hello"));
    expect(seen.taken).toMatchObject([{ chat_id: String(NEW), text: "ann:\nhello" }]);
  });

  test.each([
    { chat: { id: OLD }, migrate_to_chat_id: NEW },
    { chat: { id: NEW }, migrate_from_chat_id: OLD },
  ])("is followed after the update %j", async (announcement) => {
    const later = [written(OLD, "@bo old"), written(NEW, "@bo new"), written(NEW, "@nobody hi")];
    const { passed, saved, tried } = await hear([announcement, ...later]);
    expect([passed, saved, chatsOf(tried)]).toEqual([["old", "new"], NEW, [NEW]]);
  });

  test("is found when a listed person writes there and the announcement was missed", async () => {
    const { passed, saved, taken } = await hear([written(NEW, "@bo new")]);
    expect([passed, saved, taken]).toEqual([["new"], NEW, []]);
  });

  test.each([200, 403])("is not confused with another group, when the old one answers %i", async (status) => {
    const { passed, saved, tried } = await hear(
      [
        { chat: { id: -8 }, migrate_to_chat_id: NEW },
        { chat: { id: NEW }, migrate_from_chat_id: -8 },
        written(NEW, "@bo a stranger", 6),
        written(NEW, "@bo elsewhere"),
      ],
      () => [status],
    );
    expect([passed, saved, tried.length]).toEqual([[], OLD, 1]);
  });

  test("keeps the place that was saved before chat ids were", async () => {
    const folder = scratch();
    const file = "2b440b7ce8e110d3.json";
    writeFileSync(join(folder, file), '{"format":1,"source":"telegram 42","cursor":"100","open":""}');
    const { offsets, saved } = await hear([{ chat: { id: OLD }, migrate_to_chat_id: NEW }], afterMigration, folder);
    expect([offsets, saved, readdirSync(folder).length]).toEqual([[100, 101], NEW, 2]);
  });

  test("goes on reading after Telegram refuses the relay's answer to a person", async () => {
    const refusing = ({ text }) => (text.includes("nobody") ? badRequest("ENTITIES_TOO_LONG") : OK);
    const { passed, taken, offsets } = await hear([written(OLD, "@nobody hi"), written(OLD, "@bo hi")], refusing);
    expect([passed, taken.map(textOf), offsets[1]]).toEqual([["hi"], [expect.stringContaining("skipped")], 102]);
  });
});
