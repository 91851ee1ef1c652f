// What a release left on disk opens whole in the present code. make-fixtures.ts says how the fixtures were made.
import { readFileSync, writeFileSync } from "node:fs";
import { join as joinPath } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { connect, type Fleet, join, type Subscription } from "fleetcall";
import * as edge from "fleetcall/edge";
import { readHome } from "../../client/endpoint/home.ts";
import { inviteCode } from "../../core/access/secrets.ts";
import { runCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { unpack } from "./archive.ts";
import {
  ask,
  type Clients,
  DAY_MS,
  deviceNamed,
  FEEDS,
  KEEP_DAYS,
  keyed,
  plain,
  type Recorded,
  UNSORTED,
  withinTime,
  withoutCursors,
} from "./scenario.ts";

const fixture = (name: string) => readFileSync(new URL(`fixtures/46cf4df/${name}`, import.meta.url));
const recorded: Recorded = JSON.parse(fixture("answers.json").toString());
const { operations, feeds } = recorded;

/** How long things are kept must come from the data, so no command here is told. */
const NO_KEEP_SETTINGS = Object.fromEntries(
  Object.keys(KEEP_DAYS).map((kind) => [`FLEETCALL_KEEP_${kind}`, undefined]),
);

const newFolder = scratchFolders();

/** An answer may have gained keys since the release, but these maps must be just as they were. */
const EXACT = ["counts", "params", "bindings", "result", "payload", "data", "value", "labels"];

function withoutAddedKeys(now: unknown, then: unknown): unknown {
  if (!now || !then || typeof now !== "object" || typeof then !== "object") return now;
  if (Array.isArray(now)) return now.map((item, at) => withoutAddedKeys(item, then[at]));
  // A lock that had expired would otherwise pass for an added key.
  const kept = Object.entries(now).filter(([key]) => key in then || key === "lock");
  return Object.fromEntries(
    kept.map(([key, part]) => [key, EXACT.includes(key) ? part : withoutAddedKeys(part, then[key])]),
  );
}

const expectAsRecorded = (now: unknown, then: unknown) =>
  expect(withoutAddedKeys(withoutCursors(now), then)).toEqual(then);

// The tests of each source share one system and go in order: first those that only read.
describe.each(["data folder", "backup"])("the %s of release 46cf4df", (source) => {
  const isBackup = source === "backup";
  let home: string;
  let url: string;
  let clients: Clients;
  const opened: Fleet[] = [];
  const devices = new Map<string, edge.Device>();
  /** Every handler that has started, as "ID FUNCTION PARAMS". */
  const runs: string[] = [];
  const runsOn = (id: string) => runs.filter((run) => run.startsWith(`${id} `));
  const clientOf = (token: string) => opened[opened.push(connect({ url, token })) - 1];

  async function cli(...args: string[]) {
    const { code, stderr } = await runCli(args, { env: { ...NO_KEEP_SETTINGS, FLEETCALL_HOME: home } });
    if (code !== 0) throw new Error(`"fleetcall ${args[0]}" exited ${code}:\n${stderr}`);
  }

  async function up() {
    await cli("up", "--detach", "--port", "0");
    url = readHome(home).url!;
    const { ann, bo, narrow, zed } = recorded.tokens;
    // A backup does not hold the first admin's token.
    const tokens = { admin: isBackup ? readHome(home).token! : recorded.tokens.admin, ann, bo, narrow, zed };
    clients = Object.fromEntries(Object.entries(tokens).map(([name, token]) => [name, clientOf(token)])) as Clients;
  }

  async function down() {
    await Promise.all([...devices.values()].map((device) => device.stop()));
    devices.clear();
    await Promise.all(opened.splice(0).map((client) => client.close()));
    await cli("down");
  }

  async function attach(id: string) {
    const definition = deviceNamed(edge, id, (name, params) => runs.push(`${id} ${name} ${JSON.stringify(params)}`));
    if (!devices.has(id)) devices.set(id, await edge.startDevice(definition, readHome(home)));
    return devices.get(id)!;
  }

  async function expectTheRecordedAnswers() {
    const answers = { ...recorded.answers, ...(isBackup && recorded.answersAfterRestore) };
    expectAsRecorded(await ask(clients, recorded), answers);
  }

  beforeAll(async () => {
    home = newFolder();
    if (isBackup) {
      const file = joinPath(newFolder(), "fleet.backup");
      writeFileSync(file, gunzipSync(fixture("fleet.backup.gz")));
      await cli("restore", file);
    } else unpack(fixture("home.gz"), home);
    await up();
  });
  afterAll(down);

  test("everything reads back as the release gave it", expectTheRecordedAnswers);

  test("and again after a restart", async () => {
    await down();
    await up();
    await expectTheRecordedAnswers();
  });

  /** Each makes a new item, and gives a test that knows it. */
  const writes: Record<keyof typeof FEEDS, () => Promise<(item) => boolean>> = {
    async events() {
      (await attach("arm-1")).emit("bump", { isNew: true });
      return (event) => event.payload.isNew;
    },
    async operations() {
      await attach("arm-1");
      const { correlation_id } = await clients.ann.broadcast("device(arm-1).function(park)");
      return (operation) => operation.correlation_id === correlation_id;
    },
    async inbox() {
      // Not from ann, whose history is read next.
      const { message_id } = await clients.admin.messages.send("bo", "New.");
      return (message) => message.message_id === message_id;
    },
    async history() {
      const { message_id } = await clients.bo.messages.send("ann", "Newer.");
      return (message) => message.message_id === message_id;
    },
    async audit() {
      await clients.ann.state.set("audited", true);
      return (record) => record.subject === "audited";
    },
  };

  test.each(Object.keys(FEEDS))(
    "each cursor of the %s gives what came after it, and then what is new",
    async (name) => {
      const { cursors, end } = feeds[name];
      // A restore ends the queued operation.
      const { operations: listed } = recorded.answersAfterRestore.operations as { operations: object[] };
      const items = isBackup && name === "operations" ? listed.toReversed() : feeds[name].items;
      const starts = [...cursors.entries(), [items.length, end] as const];
      const open = (cursor: string): Subscription<{ cursor: string }> => FEEDS[name](clients, cursor);
      const readers = starts.map(([, cursor]) => open(cursor));
      await Promise.all(readers.map(({ ready }) => ready));
      const isLast = await writes[name]();
      const read = async (reader: (typeof readers)[number]) => {
        const got: { cursor: string }[] = [];
        for await (const item of reader) if (got.push(item) && isLast(item)) break;
        return got;
      };
      const results = await withinTime("the new item", Promise.all(readers.map(read)));

      // A new operation may finish between two readers.
      const steady = (some: object[]) => plain(withoutCursors(some), (key) => ["done", "counts"].includes(key));
      const added = steady(results.at(-1)!);
      // Each `up` and most writes add an audit record.
      if (name !== "audit") expect(added).toHaveLength(1);
      for (const item of steady(items)) expect(added).not.toContainEqual(expect.objectContaining(item));
      for (const [at, [passed, cursor]] of starts.entries()) {
        const old = items.slice(passed);
        expectAsRecorded({ [cursor]: results[at].slice(0, -added.length) }, { [cursor]: old });
        expect(steady(results[at].slice(old.length))).toEqual(added);
      }

      // The cursor that an old item has now is as good as the one that it had.
      const [, second, ...rest] = results[0];
      expect(steady(await withinTime("on from a new cursor", read(open(second.cursor))))).toEqual(steady(rest));
    },
  );

  test("a cursor in an operation's replies gives those after it", async () => {
    const since = recorded.replyCursors.rollout;
    const replies = await collect(clients.ann.subscribe(`correlation:${operations.rollout}`, { since }));
    expectAsRecorded({ replies }, { replies: (recorded.answers["replies after the first"] as { replies }).replies });
    expect(replies.map(({ device_id }) => device_id)).toEqual(["arm-2", "arm-3"]);
  });

  test("things are still kept for as long as the release was told", async () => {
    const { ann } = clients;
    const queue = (days: number) =>
      codeOf(ann.broadcast("device(arm-3).function(park)", {}, { dryRun: true, queueForMs: days * DAY_MS }));
    expect([await queue(KEEP_DAYS.OPERATIONS), await queue(KEEP_DAYS.OPERATIONS + 1)]).toEqual([
      "ok",
      "limit_exceeded",
    ]);

    const { message_id } = await ann.messages.send("narrow", "How long?");
    const [{ ts, expires_at }] = (await ann.messages.history({ thread: message_id })).messages;
    expect(((expires_at - ts) * 1000) / DAY_MS).toBeCloseTo(KEEP_DAYS.MESSAGES);

    // The release's cursors end in the second at which they were given out. This one is from 2001.
    const since = feeds.events.cursors[1].replace(/\d+$/, "1000000000");
    expectAsRecorded(await collect(FEEDS.events(clients, since), 1), [feeds.events.items[1]]);
  });

  test("tokens keep their rights, and neither a revoked one nor a used invite works", async () => {
    await Promise.all([attach("arm-1"), attach("arm-2")]);
    const park = (id: string) => clients.narrow.invoke(`device(${id}).function(park)`);
    expect(await park("arm-1")).toMatchObject({ success: true });
    expect(await codeOf(park("arm-2"))).toBe("no_match");
    expect(await codeOf(clients.bo.access.listTokens())).toBe("permission_denied");
    expect(await codeOf(clients.zed.getOperation(operations.keyed))).toBe("not_found");
    expect(await codeOf(clientOf(recorded.tokens.gone).access.whoami())).toBe("unauthenticated");
    await expect(join(inviteCode(url, recorded.tokens.invite))).rejects.toThrow(/used up|expired/);
  });

  test("an old idempotency key gives the old result, and runs nothing", async () => {
    await Promise.all(["arm-1", "arm-2", "arm-3"].map(attach));
    runs.length = 0;
    expect(await keyed.broadcast(clients)).toMatchObject({ correlation_id: operations.keyed });
    expect(await keyed.invoke(clients)).toMatchObject({ correlation_id: operations.single, result: UNSORTED });
    expect(await codeOf(keyed.broadcast(clients, { ...UNSORTED, zone: "c" }))).toBe("conflict");
    // A device gets its calls in order, so after this one none is on its way.
    await clients.ann.invokeMany("device(category:arm).function(park)");
    expect(runs.toSorted()).toEqual(["arm-1 park {}", "arm-2 park {}", "arm-3 park {}"]);

    const { unread } = await clients.bo.messages.inbox();
    expect(await keyed.message(clients)).toMatchObject({ message_id: recorded.messages.keyed });
    expect(await clients.bo.messages.inbox()).toMatchObject({ unread });
    expect(await keyed.schedule(clients)).toMatchObject({ schedule_id: recorded.schedules.active });
  });

  test(`the queued call ${isBackup ? "is unknown, and never runs" : "runs once its device is back"}`, async () => {
    const { ann } = clients;
    // Once a call that was queued later has run, the old one has had its chance.
    const later = await ann.broadcast("device(category:cart).function(echo)", {}, { queueForMs: 60_000 });
    await Promise.all([attach("cart-1"), attach("cart-2")]);
    expect((await ann.awaitReplies(later.correlation_id, { timeoutMs: 30_000 })).counts).toEqual({ succeeded: 2 });
    const cursor = recorded.replyCursors.queued;
    const { done, counts, replies, others } = await ann.awaitReplies(operations.queued, { cursor, timeoutMs: 30_000 });
    expect({ done, counts }).toEqual({
      done: true,
      counts: isBackup ? { succeeded: 1, unknown: 1 } : { succeeded: 2 },
    });
    expect([...replies, ...others]).toMatchObject([
      { device_id: "cart-2", outcome: isBackup ? "unknown" : "succeeded" },
    ]);
    expect(runsOn("cart-1")).toEqual(["cart-1 echo {}"]);
    const queued = isBackup ? [] : [`cart-2 park ${JSON.stringify(UNSORTED)}`];
    expect(runsOn("cart-2").toSorted()).toEqual(["cart-2 echo {}", ...queued]);
  });

  test("the active schedule goes on, and the ended one does not", async () => {
    const { schedules } = clients.ann;
    const before = await schedules.get(recorded.schedules.active);
    await attach("meter-1");
    const after = await until("two more ticks have succeeded", async () => {
      const schedule = await schedules.get(recorded.schedules.active);
      return schedule.runs >= before.runs + 2 && schedule.recent[0].counts.succeeded === 1 && schedule;
    });
    expect(after.recent.slice(after.runs - before.runs)).toEqual(before.recent);
    expect(runsOn("meter-1")[0]).toBe(`meter-1 echo ${JSON.stringify(UNSORTED)}`);
    expect(await schedules.cancel(recorded.schedules.active)).toMatchObject({ state: "ended" });
    expectAsRecorded(await schedules.get(recorded.schedules.ended), recorded.answers["the ended schedule"]);
  });

  test("what is old can be changed, and the changes outlast a restart", async () => {
    const { admin, ann, bo } = clients;
    const { revision } = await ann.state.get("counter");
    expect((await ann.state.set("counter", 3, { ifRevision: revision })).revision).toBeGreaterThan(revision);
    expect(await codeOf(ann.state.set("counter", 4, { ifRevision: revision }))).toBe("conflict");
    await ann.state.set("deleted", "back", { ifRevision: 0 });
    await ann.state.lock("migrations", { leaseMs: DAY_MS });
    await bo.messages.reply(recorded.messages.large, "Got it.");
    await bo.rooms.leave("ops");
    await admin.access.revokeToken("narrow");
    const { token } = await admin.access.createToken("dee", { role: "viewer" });
    await attach("arm-4");
    const { correlation_id } = await ann.broadcast("device(arm-4).function(dump)");
    const replies = plain((await ann.awaitReplies(correlation_id)).replies);
    expect(replies).toMatchObject([{ success: true }]);

    await down();
    runs.length = 0;
    await up();
    const { state, messages, rooms } = clients.ann;
    expect(await state.get("counter")).toMatchObject({ value: 3 });
    expect(await state.get("deleted")).toMatchObject({ value: "back" });
    expect(await state.get("migrations")).toMatchObject({ lock: { holder: "ann" } });
    expect((await messages.receipts(recorded.messages.large)).counts).toEqual({ read: 1 });
    expect((await rooms.members("ops")).members).toMatchObject([{ name: "ann" }]);
    expect(await codeOf(clients.narrow.access.whoami())).toBe("unauthenticated");
    expect(await clientOf(token).getDeviceStatus("arm-4")).toMatchObject({ online: false });
    expect(plain((await clients.ann.awaitReplies(correlation_id)).replies)).toEqual(replies);
    await attach("cart-2");
    await clients.ann.invokeMany("device(cart-2).function(echo)", {}, { queueForMs: 60_000 });
    expect(runs).toEqual(["cart-2 echo {}"]);
  });
});
