// Each relay against a loopback server that answers as its service's documentation says.
import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { text as textOf } from "node:stream/consumers";
import { afterEach, expect, test } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const tokenFor = useTokens(fleet);
const scratch = scratchFolders();
const start = backgroundCommands();
const servers: Server[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

type Answer = [status: number, body?: object, headers?: Record<string, string>];

/** `troubles` are given first. `answer` takes a request by giving a success. */
async function service(answer: (request) => Answer) {
  const seen = { url: "", troubles: [] as Answer[], down: false, tried: [], taken: [] };
  const server = createServer(async (incoming, response) => {
    const raw = await textOf(incoming);
    const request = {
      path: incoming.url,
      headers: incoming.headers,
      raw,
      body: JSON.parse(raw),
      atMs: performance.now(),
    };
    const isPoll = request.path.endsWith("getUpdates");
    const [status, body, headers] = (!isPoll && (seen.down ? [503] : seen.troubles.shift())) || answer(request);
    if (!isPoll) seen.tried.push(request);
    if (!isPoll && status < 300) seen.taken.push(request);
    response.writeHead(status, headers).end(body && JSON.stringify(body));
  });
  servers.push(server.listen(0, "127.0.0.1"));
  await once(server, "listening");
  return Object.assign(seen, { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` });
}

const connection = () => ({
  FLEETCALL_URL: fleet.cluster.url,
  FLEETCALL_TOKEN: fleet.cluster.token,
  FLEETCALL_HOME: scratch(),
});

/** Kills a relay while its service is down and `before` waits in it, and starts it again after `meanwhile`. */
async function crash(relay, restart, seen, before: () => unknown, meanwhile: () => unknown) {
  const tries = seen.tried.length;
  seen.down = true;
  await before();
  await until("it has tried", () => seen.tried.length > tries);
  relay.child.kill("SIGKILL");
  const { stdout, stderr } = await relay.ended;
  await meanwhile();
  seen.down = false;
  return { relay: await restart(), log: stdout + stderr };
}

test("a webhook gets signed events and finished operations, through 429, 5xx and a crash", async () => {
  const key = randomBytes(32);
  const seen = await service(({ headers, raw }) => {
    const signature = createHmac("sha256", key)
      .update(`${headers["webhook-id"]}.${headers["webhook-timestamp"]}.${raw}`)
      .digest("base64");
    const fresh = Math.abs(Date.now() / 1000 - Number(headers["webhook-timestamp"])) < 300;
    return [fresh && headers["webhook-signature"] === `v1,${signature}` ? 204 : 401];
  });
  let release;
  const functions = {
    slow: rpc({ handler: () => new Promise((done) => (release = done)) }),
    jam: rpc({ handler: () => Promise.reject(new Error("jammed")) }),
  };
  const door = await fleet.device({ id: "door", events: { opened: event() }, functions });
  const env = { ...connection(), FLEETCALL_WEBHOOK_SECRET: `whsec_${key.toString("base64")}` };
  const begin = () =>
    start(["relay", "webhook", `${seen.url}/hook/hush`, "--events", "event(opened)", "--operations"], { env });
  const first = await begin();
  seen.troubles.push([429, {}, { "retry-after": "1" }], [500], [302, {}, { location: "/elsewhere" }]);
  const slow = await fleet.clients[0].broadcast("function(slow)");
  door.emit("opened", { n: 1 });
  await until("it has arrived", () => seen.taken.length === 1);
  expect(seen.tried[1].atMs - seen.tried[0].atMs).toBeGreaterThan(990);
  expect(new Set(seen.tried.map(({ headers, path }) => headers["webhook-id"] + path)).size).toBe(1);

  const meanwhile = async () => (
    door.emit("opened", { n: 3 }),
    release(),
    fleet.clients[0].invokeMany("function(jam)")
  );
  const { relay, log } = await crash(first, begin, seen, () => door.emit("opened", { n: 2 }), meanwhile);
  await until("all have arrived", () => seen.taken.length === 5);
  const data = (type: string) => seen.taken.filter(({ body }) => body.type === type).map(({ body }) => body.data);
  expect(data("device.event").map(({ payload }) => payload.n)).toEqual([1, 2, 3]);
  expect(data("operation.finished").sort((a, b) => a.failed - b.failed)).toMatchObject([
    { correlation_id: slow.correlation_id, counts: { succeeded: 1 } },
    { caller: "admin", errors: [{ error: { message: "jammed" } }] },
  ]);
  expect(new Set(seen.tried.map(({ headers }) => headers["webhook-id"])).size).toBe(5);

  seen.troubles.push([410]);
  door.emit("opened");
  const { code, stderr } = await relay.ended;
  expect([code, /is gone/.test(stderr), /hush|whsec/.test(log + stderr)]).toEqual([1, true, false]);
});

test("Discord gets a room in parts that ping nobody, at its own pace, without what it refuses", async () => {
  const limits = { "x-ratelimit-remaining": "0", "x-ratelimit-reset-after": "0.2" };
  const seen = await service(({ path, body }) => {
    if (body.content.includes("harmful.example")) return [400, { code: 240_000 }];
    return path === "/api/webhooks/1/hush?wait=true" && body.content.length <= 2000
      ? [200, { id: "1" }, limits]
      : [400, { code: 50_035 }];
  });
  const env = { ...connection(), FLEETCALL_RELAY_URL: `${seen.url}/api/webhooks/1/hush` };
  const begin = () => start(["relay", "discord", "--room", "ops"], { env });
  const first = await begin();
  const { messages } = fleet.clients[0];
  seen.troubles.push([429, { retry_after: 0.75, global: false }], [502]);
  await messages.send("#ops", `@everyone <@1> \`\`\` **bold** ${"word ".repeat(900)}`);
  await until("every part has arrived", () => seen.taken.length === 3);
  expect(seen.tried[1].atMs - seen.tried[0].atMs).toBeGreaterThan(740);
  expect(seen.taken[2].atMs - seen.taken[1].atMs).toBeGreaterThan(190);
  for (const { body } of seen.taken) {
    expect(body).toMatchObject({
      allowed_mentions: { parse: [] },
      content: expect.stringMatching(/^```\n(?:(?!``|@\w)[^])+\n```$/),
    });
  }
  expect(seen.taken.flatMap(({ body }) => body.content.match(/word/g))).toHaveLength(900);

  const { relay, log } = await crash(
    first,
    begin,
    seen,
    () => messages.send("#ops", "two"),
    () => messages.send("discord", "three"),
  );
  await until("the rest has arrived", () => seen.taken.length === 5);
  expect(seen.taken.slice(3).map(({ body }) => body.content)).toEqual([
    "```\nadmin in #ops:\ntwo\n```",
    "```\nadmin:\nthree\n```",
  ]);

  const link = "https://harmful.example";
  await messages.send("discord", link, { automatic: true });
  const inRoom = await messages.send("#ops", link);
  const direct = await messages.send("discord", link, { waitMs: 30_000 });
  expect(direct).toMatchObject({
    counts: { read: 1 },
    reply: { automatic: true, text: expect.stringContaining("blocked link") },
  });
  const told = (await messages.inbox()).messages.filter(({ from }) => from === "discord");
  expect(told.map(({ text, reply_to, room }) => [text.includes(inRoom.message_id), reply_to, room])).toEqual([
    [true, undefined, undefined],
  ]);
  expect(seen.taken.slice(5).map(({ body }) => body.content.includes("skipped"))).toEqual([true, true, true]);

  seen.troubles.push([400, { code: 220_001 }]);
  const kept = await messages.send("discord", "four");
  const { code, stderr } = await relay.ended;
  expect([code, (await messages.receipts(kept.message_id)).counts]).toEqual([1, { queued: 1 }]);
  expect(stderr).toContain(direct.message_id);
  expect(log + stderr).not.toMatch(/hush|harmful/);
});

test("listed people write to an agent from Telegram, once, and get its replies", async () => {
  let updates = [];
  const seen = await service(({ path, body }) => {
    if (path === "/bot42:hush/getUpdates")
      return [
        200,
        { ok: true, result: (updates = updates.filter(({ update_id }) => update_id >= (body.offset ?? 0))) },
      ];
    return path === "/bot42:hush/sendMessage" && body.text.length <= 4096 && body.chat_id === "7"
      ? [200, { ok: true }]
      : [400, { ok: false }];
  });
  let serial = 100;
  const write = (user: number, text: string) =>
    updates.push({ update_id: ++serial, message: { from: { id: user }, chat: { id: 7 }, text } });
  const { messages } = (await tokenFor("helper", { role: "agent" })).client;
  const env = { ...connection(), FLEETCALL_TELEGRAM_TOKEN: "42:hush" };
  const begin = () => start(["relay", "telegram", "--chat", "7", "--allow-user", "5", "--api-url", seen.url], { env });
  const first = await begin();
  write(6, "@helper from a stranger");
  write(5, "@helper how is the build?");
  const [question] = (await messages.inbox({ waitMs: 30_000 })).messages;
  expect(question).toMatchObject({ from: "telegram", relayed_for: "telegram:5", text: "how is the build?" });

  seen.troubles.push([429, { ok: false, parameters: { retry_after: 2 } }], [500]);
  await messages.reply(question.message_id, `<b>green</b> @boss ${"x".repeat(4100)}`);
  await until("both parts have arrived", () => seen.taken.length === 2);
  expect(seen.tried[1].atMs - seen.tried[0].atMs).toBeGreaterThan(1990);
  const { text, entities, parse_mode } = seen.taken[0].body;
  expect([text.includes("@boss"), entities, parse_mode]).toEqual([
    false,
    [{ type: "pre", offset: 0, length: text.length }],
    undefined,
  ]);

  const meanwhile = () => [write(5, "@helpr typo"), write(5, "@helper again")];
  const { log } = await crash(first, begin, seen, () => messages.send("telegram", "held"), meanwhile);
  await until("the rest has arrived", () => seen.taken.length === 4 && updates.length === 0);
  expect(
    seen.taken
      .slice(2)
      .map(({ body }) => body.text)
      .sort(),
  ).toEqual([expect.stringContaining('Did you mean "helper"'), "helper:\nheld"]);
  expect(
    (await messages.history({ with: "telegram" })).messages.filter(({ from }) => from === "telegram"),
  ).toHaveLength(2);
  expect(log).not.toContain("hush");
});

test.each([
  ["webhook http://127.0.0.1/hush --events event(*) --secret hush", "24 to 64 bytes"],
  ["discord ftp://127.0.0.1/hush --messages", "must start with"],
  ["discord http://127.0.0.1/hush", "Say what to forward"],
  ["telegram --chat 1 --bot-token hush --messages", "must look like"],
])("relay %s is refused without quoting its secret", async (args, reason) => {
  const { code, stderr } = await runCli(["relay", ...args.split(" ")]);
  expect([code > 0, stderr.includes(reason), stderr.includes("hush")]).toEqual([true, true, false]);
});
