// Has a release store something of every kind, and saves its data folder, its backup and its answers for upgrade.test.ts.
//
//   npx tsx test/upgrade/make-fixtures.ts BUILT_CHECKOUT
//
// They go to fixtures/COMMIT. The secrets in them are those of a system that is deleted at the end.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { isDeepStrictEqual, promisify } from "node:util";
import { gzipSync } from "node:zlib";
import type * as Client from "fleetcall";
import type * as Edge from "fleetcall/edge";
import { until } from "../support/until.ts";
import { pack } from "./archive.ts";
import {
  ask,
  type Clients,
  DECADES_MS,
  deviceNamed,
  FEEDS,
  KEEP_DAYS,
  keyed,
  longText,
  type Made,
  type Recorded,
  UNSORTED,
  withoutCursors,
} from "./scenario.ts";

if (process.argv.length !== 3) {
  console.error("Usage: npx tsx test/upgrade/make-fixtures.ts BUILT_CHECKOUT");
  process.exit(2);
}
const checkout = resolve(process.argv[2]);
const load = (file: string) => import(pathToFileURL(join(checkout, "dist", file)).href);
const { connect, join: redeem }: typeof Client = await load("client/index.js");
const edge: typeof Edge = await load("edge-agent/index.js");
const run = promisify(execFile);

const scratch = mkdtempSync(join(tmpdir(), "fleetcall-fixtures-"));
const [home, restoredHome, backup] = ["home", "restored", "fleet.backup"].map((name) => join(scratch, name));
const env = Object.fromEntries([
  ...Object.entries(process.env).filter(([name]) => !/^FLEETCALL_(?!NATS_SERVER$)/.test(name)),
  ...Object.entries(KEEP_DAYS).map(([kind, days]) => [`FLEETCALL_KEEP_${kind}`, `${days}d`]),
]);
const cli = (folder: string, ...args: string[]) =>
  run(process.execPath, [join(checkout, "dist/cli/main.js"), ...args], { env: { ...env, FLEETCALL_HOME: folder } });

const opened: Client.Fleet[] = [];
const devices = new Map<string, Edge.Device>();
const clientOf = (url: string, token: string) => opened[opened.push(connect({ url, token })) - 1];
const clientsOf = (url: string, tokens: Made["tokens"]) =>
  Object.fromEntries(["admin", "ann", "bo", "narrow", "zed"].map((name) => [name, clientOf(url, tokens[name])]));

async function up(folder: string): Promise<{ url: string; token: string }> {
  await cli(folder, "up", "--detach", "--port", "0");
  return JSON.parse(readFileSync(join(folder, "client.json"), "utf8"));
}

async function down(folder: string): Promise<void> {
  await Promise.all([...devices.values()].map((device) => device.stop()));
  await Promise.all(opened.splice(0).map((client) => client.close()));
  await cli(folder, "down");
}

async function makeTokens(url: string, admin: string): Promise<Made["tokens"]> {
  const { access } = clientOf(url, admin);
  const make = async (name: string, options: Client.CreateTokenOptions) =>
    (await access.createToken(name, options)).token;
  // An invite lasts for a week at most, so only one that is used up reads the same for ever.
  const invite = await access.invite({ role: "agent", name: "bo", tokenExpiresInMs: DECADES_MS });
  const tokens = {
    admin,
    ann: await make("ann", { role: "operator" }),
    bo: (await redeem(invite.code)).token,
    narrow: await make("narrow", {
      role: "agent",
      allow: ["device(arm-1)"],
      maxTargets: 5,
      rate: { calls: 1000, periodMs: 60_000 },
    }),
    zed: await make("zed", { role: "admin", tenant: "acme" }),
    gone: await make("gone", { role: "viewer" }),
    // The rest of the code is the address.
    invite: invite.code.slice(invite.code.indexOf("fci_")),
  };
  await access.revokeToken("gone");
  return tokens;
}

/** The calls of `step` that are under way, each of which ends when it is let go. */
const held: (() => void)[] = [];
const hold = (name: string, _: unknown, signal: AbortSignal) =>
  name === "step" &&
  new Promise<void>((letGo, abort) => {
    held.push(letGo);
    signal.addEventListener("abort", () => abort(signal.reason));
  });
const nextStep = () => until("a step has begun", () => held.shift());

async function makeOperations(clients: Clients): Promise<Pick<Made, "operations" | "replyCursors">> {
  const { ann, zed } = clients;
  const finished = async (started: Promise<{ correlation_id?: string }>, reader = ann) => {
    const id = (await started).correlation_id!;
    await until(`${id} is done`, async () => (await reader.getOperation(id)).done);
    return id;
  };
  const afterFirstReply = async (id: string) => (await ann.awaitReplies(id, { until: 1 })).next_cursor;
  const startRollout = () => ann.broadcast("device(category:arm).function(step)", {}, { maxConcurrency: 1 });

  const keyedId = await finished(keyed.broadcast(clients));
  // Between those of the first tenant, so that their sequences have a gap.
  const foreign = await finished(zed.invokeMany("function(echo)", { tenant: "acme" }), zed);
  const single = await finished(keyed.invoke(clients));
  const large = await finished(ann.invokeMany("device(arm-1).function(dump)"));

  const rollout = await startRollout();
  (await nextStep())();
  const rolloutCursor = await afterFirstReply(rollout.correlation_id);
  (await nextStep())();
  (await nextStep())();
  await finished(Promise.resolve(rollout));

  const cancelled = await startRollout();
  (await nextStep())();
  await nextStep();
  await finished(ann.cancel(cancelled.correlation_id));

  await devices.get("cart-2")!.stop();
  await until("cart-2 is offline", async () => !(await ann.getDeviceStatus("cart-2")).online);
  const queued = await ann.broadcast("device(category:cart).function(park)", UNSORTED, { queueForMs: DECADES_MS });
  return {
    operations: {
      keyed: keyedId,
      single,
      large,
      rollout: rollout.correlation_id,
      cancelled: cancelled.correlation_id,
      queued: queued.correlation_id,
      foreign,
    },
    replyCursors: { rollout: rolloutCursor, queued: await afterFirstReply(queued.correlation_id) },
  };
}

async function makeEvents({ ann, zed }: Clients): Promise<void> {
  const bursts = [
    ["arm-1", ann],
    ["pump-1", zed],
    ["arm-2", ann],
    ["arm-1", ann],
  ] as const;
  for (const [burst, [id, reader]] of bursts.entries()) {
    const bumps = reader.subscribe("event(bump)");
    await bumps.ready;
    // Several at once share an entry of the log, so that some cursors point into the middle of one.
    for (const force of [1, 2, 3]) devices.get(id)!.emit("bump", { force, burst });
    let left = 3;
    for await (const { device_id } of bumps) if (device_id === id && --left === 0) break;
  }
}

async function makeMail(clients: Clients): Promise<Pick<Made, "messages" | "pageCursors">> {
  const { ann, bo, zed } = clients;
  const idOf = async (sent: Promise<Client.SendResult>) => (await sent).message_id;
  await ann.rooms.join("ops");
  await bo.rooms.join("ops");
  const read = await idOf(ann.messages.send("bo", "Can you review the migration?"));
  await bo.messages.reply(read, "The review is done.");
  // A device with unread mail is never forgotten. The data does not say how long offline devices were to be kept.
  for (const sender of [ann, zed]) await sender.messages.send("device(tags:old)", "Stay.");
  const keyedId = await idOf(keyed.message(clients));
  await bo.messages.acknowledge(keyedId, { pushed: true });
  const large = await idOf(ann.messages.send("bo", longText(400_000), { priority: "high" }));
  await bo.messages.acknowledge(await idOf(ann.messages.send("#ops", "Read in the room.")));
  const room = await idOf(ann.messages.send("#ops", "Unread in the room."));
  await ann.messages.send("bo", "The last word.");
  return {
    messages: { read, keyed: keyedId, large, room },
    pageCursors: {
      inbox: (await bo.messages.inbox({ limit: 2 })).next_cursor,
      earlier: (await ann.messages.history({ limit: 2 })).earlier_cursor!,
    },
  };
}

async function makeState({ ann, bo, zed }: Clients): Promise<void> {
  await ann.state.set("counter", 1);
  await bo.state.set("counter", 2);
  await zed.state.set("counter", "acme's own");
  await ann.state.set("build/état 1.*", UNSORTED, { expiresInMs: DECADES_MS });
  await ann.state.set("deleted", true);
  await ann.state.delete("deleted");
  await ann.state.set("migrations", null);
  await bo.state.lock("migrations", { leaseMs: 100 });
  await until("the lock has expired", async () => !(await ann.state.get("migrations")).lock);
}

async function makeSchedules(clients: Clients): Promise<Made["schedules"]> {
  const { schedules } = clients.ann;
  const twice = await schedules.create("device(arm-2).function(echo)", {}, { everyMs: 200, count: 2 });
  await until("a schedule has ended", async () => (await schedules.get(twice.schedule_id)).state === "ended");
  const { schedule_id } = await keyed.schedule(clients);
  await until("a tick has succeeded", async () => (await schedules.get(schedule_id)).recent[0]?.counts.succeeded);
  // From here on its ticks are refused, so it starts no operation until the test brings the device back.
  await devices.get("meter-1")!.stop();
  await until("a tick was refused", async () => (await schedules.get(schedule_id)).refused > 0);
  return { active: schedule_id, ended: twice.schedule_id };
}

/** Reads a feed from `start`, until the server has only its cursor to send. */
async function readFeed(clients: Clients, name: string, start: string): Promise<Recorded["feeds"][string]> {
  const feed = FEEDS[name](clients, start);
  const items: { cursor: string }[] = [];
  const reading = (async () => {
    for await (const item of feed) items.push(item);
  })();
  // Not every feed says when it has caught up. One that has been quiet for this long has.
  for (let count = -1; count < items.length;) {
    count = items.length;
    await new Promise((wake) => setTimeout(wake, 2000));
  }
  feed.close();
  await reading;
  return { items: withoutCursors(items), cursors: [start, ...items.map(({ cursor }) => cursor)], end: feed.cursor };
}

async function record(): Promise<Omit<Recorded, "answersAfterRestore">> {
  const { url, token } = await up(home);
  const starts: Record<string, string> = {};
  const first = clientOf(url, token);
  for (const [name, open] of Object.entries(FEEDS)) {
    const feed = open({ admin: first, ann: first, bo: first } as Clients);
    // The audit log already has the console's invite, which `up` made.
    void feed[Symbol.asyncIterator]().next();
    starts[name] = await until(`${name} has a cursor`, () => feed.cursor);
    feed.close();
  }
  const tokens = await makeTokens(url, token);
  const clients = clientsOf(url, tokens) as Clients;
  for (const id of ["arm-1", "arm-2", "arm-3", "cart-1", "cart-2", "meter-1", "pump-1"]) {
    const options = { url, token: id === "pump-1" ? tokens.zed : token };
    devices.set(id, await edge.startDevice(deviceNamed(edge, id, hold), options));
  }
  await makeEvents(clients);
  await makeState(clients);
  const made = {
    tokens,
    ...(await makeOperations(clients)),
    ...(await makeMail(clients)),
    schedules: await makeSchedules(clients),
  };
  // For a refusal in the audit log.
  await clients.bo.access.listTokens().catch(() => {});
  await Promise.all([...devices.values()].map((device) => device.stop()));
  for (const client of [clients.admin, clients.zed]) {
    await until("every device is offline", async () => (await client.discover("device(*)")).matched === 0);
  }
  const feeds = Object.keys(FEEDS).map(async (name) => [name, await readFeed(clients, name, starts[name])]);
  return { ...made, feeds: Object.fromEntries(await Promise.all(feeds)), answers: await ask(clients, made) };
}

try {
  const recorded = await record();
  await down(home);
  const archive = pack(home, ["local.json", "data"]);
  await cli(home, "backup", backup);

  await cli(restoredHome, "restore", backup);
  const { url, token } = await up(restoredHome);
  const restored = await ask(clientsOf(url, { ...recorded.tokens, admin: token }) as Clients, recorded);
  const changed = Object.entries(restored).filter(([name, now]) => !isDeepStrictEqual(now, recorded.answers[name]));
  const all: Recorded = { ...recorded, answersAfterRestore: Object.fromEntries(changed) };

  const commit = (await run("git", ["-C", checkout, "rev-parse", "--short=7", "HEAD"])).stdout.trim();
  const folder = new URL(`fixtures/${commit}/`, import.meta.url);
  mkdirSync(folder, { recursive: true });
  writeFileSync(new URL("home.gz", folder), archive);
  writeFileSync(new URL("fleet.backup.gz", folder), gzipSync(readFileSync(backup), { level: 9 }));
  writeFileSync(new URL("answers.json", folder), `${JSON.stringify(all, undefined, 2)}\n`);
  console.log(`Wrote fixtures/${commit}. A restore changed: ${changed.map(([name]) => name).join("; ")}.`);
} finally {
  await Promise.allSettled([down(home), down(restoredHome)]);
  rmSync(scratch, { recursive: true, force: true });
}
