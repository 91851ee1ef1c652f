import { execFile } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "@jest/globals";
import { connect, type Fleet, RawJson } from "fleetcall";
import { type Device, event, startDevice } from "fleetcall/edge";
import { writeHome } from "../../client/endpoint/home.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { scratchFolders } from "../support/scratch.ts";

const IDS = ["B.2", "a-1", "c_3"];
const BIG = 9007199254740993n;

const newFolder = scratchFolders();
let cluster: Cluster;
let fleet: Fleet;
let devices: Device[];
/** The ids of the devices on which a handler has started. */
let runs: string[] = [];
const gate = new EventEmitter();
const cleanUps: (() => unknown)[] = [];

function start(id: string, at: number) {
  const counted = (handler) => ({
    handler: (params, context) => {
      runs.push(id);
      gate.emit("started");
      return handler(params, context);
    },
  });
  const functions = {
    echo: counted((params) => params),
    picky: counted(() => (at === 0 ? Promise.reject(new Error("jammed")) : at)),
    // The first device answers at once, and the others when the gate opens.
    hold: counted((_params, { signal }) => (at === 0 ? "early" : once(gate, "open", { signal }).then(() => "late"))),
    large: counted(({ length }) => "x".repeat(length)),
  };
  const options = { url: cluster.dispatchers[at % 2].url, token: cluster.token };
  return startDevice({ id, status: { seat: at }, functions, events: { tick: event() } }, options);
}

function client(url: string | string[], options = {}) {
  const made = connect({ url, token: cluster.token, ...options });
  cleanUps.push(() => made.close());
  return made;
}

async function proxy() {
  const made = await startFlakyProxy(cluster.url);
  cleanUps.push(made.stop);
  return made;
}

async function deadUrl() {
  const { url, stop } = await proxy();
  await stop();
  return url;
}

/** A client whose next request arrives, and whose connection breaks once a handler has started, with no answer. */
async function clientThatLosesAnAnswer() {
  const link = await proxy();
  const made = client([link.url, cluster.dispatchers[1].url]);
  await made.operations();
  link.deafen();
  gate.once("started", link.cut);
  return made;
}

async function take(items, count: number) {
  const taken = [];
  for await (const item of items) if (taken.push(item) === count) break;
  return taken;
}

async function untilRuns(count: number) {
  while (runs.length < count) await once(gate, "started");
}

beforeAll(async () => {
  cluster = await startCluster({ dispatchers: 2 });
  fleet = connect({ url: cluster.url, token: cluster.token });
  devices = await Promise.all(IDS.map(start));
});

afterEach(async () => {
  gate.emit("open");
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
  runs = [];
});

afterAll(async () => {
  await Promise.all([fleet?.close(), ...(devices ?? []).map((device) => device.stop())]);
  await cluster?.stop();
});

describe("invoke", () => {
  test("returns what became of its one target", async () => {
    expect(await fleet.invoke("device(a-1).function(echo)", { n: 1 })).toEqual({
      success: true,
      device_id: "a-1",
      function: "echo",
      result: { n: 1 },
    });
    expect(await fleet.invoke("device(B.2).function(picky)")).toEqual({
      success: false,
      device_id: "B.2",
      function: "picky",
      outcome: "failed",
      error: { code: "invoke_failed", message: "jammed" },
    });
    const silent = await fleet.invoke("device(a-1).function(hold)", {}, { timeoutMs: 1000 });
    expect(silent).toMatchObject({ success: false, outcome: "unknown", error: { code: "timeout" } });
  });

  test("throws a refusal with its details", async () => {
    await expect(fleet.invoke("function(echo)")).rejects.toMatchObject({
      code: "ambiguous_match",
      details: { candidates: IDS.map((device_id) => ({ device_id, function: "echo" })) },
    });
    await expect(client(cluster.url, { token: "wrong" }).invoke("function(echo)")).rejects.toMatchObject({
      code: "unauthenticated",
    });
    const tooMuch = fleet.invoke("device(a-1).function(echo)", { text: "x".repeat(20_000_000) });
    await expect(tooMuch).rejects.toMatchObject({ code: "limit_exceeded" });
    expect(runs).toEqual([]);
  });

  test("keeps a big integer on request, and gives plain JSON otherwise", async () => {
    const exact = client(cluster.url, { exactIntegers: true });
    for (const params of [{ n: BIG }, new RawJson(`{"n": ${BIG}}`)]) {
      expect((await exact.invoke("device(a-1).function(echo)", params)).result).toEqual({ n: BIG });
      expect((await fleet.invoke("device(a-1).function(echo)", params)).result).toEqual({ n: Number(BIG) });
    }
  });

  test("carries the largest results, several at once", async () => {
    const { results } = await fleet.invokeMany("function(large)", { length: 8_000_000 });
    expect(results.map(({ result }) => result.length)).toEqual([8_000_000, 8_000_000, 8_000_000]);
  });

  test("falls back from one device to the next, by ids or by selector", async () => {
    const failed_devices = [expect.objectContaining({ device_id: "B.2", outcome: "failed" })];
    for (const [given, device_id, result] of [
      [["B.2", "c_3", "a-1"], "c_3", 2],
      ["device(*)", "a-1", 1],
    ]) {
      const expected = { success: true, device_id, function: "picky", result, failed_devices };
      expect(await fleet.invokeDeviceWithFallback(given, "picky")).toEqual(expected);
    }
    expect(await fleet.invokeDeviceWithFallback(["B.2"], "picky")).toMatchObject({ success: false, failed_devices });
  });

  test("moves on after silence only if told to", async () => {
    const call = (options) =>
      fleet.invokeDeviceWithFallback(["a-1", "B.2"], "hold", {}, { timeoutMs: 1000, ...options });
    expect(await call({})).toMatchObject({ success: false, device_id: "a-1", outcome: "unknown" });
    expect(await call({ continueAfterUnknown: true })).toMatchObject({ success: true, device_id: "B.2" });
  });
});

describe("operations", () => {
  test("invokeMany accounts for every target and reports progress", async () => {
    const seen = [];
    const options = { where: "seat < last", bindings: { last: 2 }, onProgress: (progress) => seen.push(progress) };
    const result = await fleet.invokeMany("function(picky)", {}, options);
    const summary = {
      correlation_id: expect.stringMatching(/^br-/),
      candidates: 3,
      counts: { succeeded: 1, failed: 1, declined: 1 },
    };
    expect(result).toEqual({
      ...summary,
      matched: 2,
      succeeded: 1,
      failed: 1,
      offline: 0,
      offline_devices: [],
      stored: true,
      results: [{ device_id: "a-1", function: "picky", result: 1 }],
      errors: [{ device_id: "B.2", function: "picky", outcome: "failed", error: expect.any(Object) }],
    });
    expect(seen.at(-1)).toEqual(summary);
  });

  test("a dry run lists its targets and runs nothing", async () => {
    const targets = IDS.map((device_id) => ({ device_id, function: "echo" }));
    for (const call of ["invokeMany", "broadcast"]) {
      const result = await fleet[call]("function(echo)", {}, { dryRun: true });
      expect(result).toMatchObject({ dry_run: true, candidates: 3, targets });
    }
    await expect(fleet.broadcast("function(echo)", {}, { minTargets: 4 })).rejects.toMatchObject({ code: "no_match" });
    await expect(fleet.broadcast("function(echo)", {}, { maxTargets: 0 })).rejects.toMatchObject({
      code: "limit_exceeded",
    });
    expect(runs).toEqual([]);
  });

  test("a rollout says that it halted", async () => {
    const result = await fleet.invokeMany("function(picky)", {}, { maxConcurrency: "34%", maxFailures: 0 });
    expect(result).toMatchObject({ halted: true, failed: 3, counts: { failed: 1, cancelled: 2 } });
  });

  test("a timed broadcast gives its times in seconds", async () => {
    const fireAt = new Date(Date.now() + 300);
    const started = await fleet.broadcast("function(echo)", { on: true }, { fireAt, onLate: "fire" });
    const fire_at = fireAt.getTime() / 1000;
    expect(started).toMatchObject({ candidates: 3, selector: "function(echo)", function: "echo", fire_at });
    const result = await fleet.awaitReplies(started.correlation_id, { timeoutMs: Infinity });
    expect(result).toMatchObject({ done: true, fire_at, spread_ms: expect.any(Number), others: [] });
    expect(result.replies.map((reply) => reply.device_id)).toEqual(IDS);
    expect(result.replies[0].actually_fired_at / fire_at).toBeCloseTo(1, 3);
  });

  test("awaitReplies lists who is pending, and reads on from its cursor", async () => {
    const { correlation_id } = await fleet.broadcast("function(hold)");
    const first = await fleet.awaitReplies(correlation_id, { until: 1 });
    expect(first).toMatchObject({ done: false, counts: { succeeded: 1, pending: 2 }, replies: [{ result: "early" }] });
    expect(first.others).toEqual(
      IDS.slice(1).map((device_id) => ({ device_id, function: "hold", outcome: "pending" })),
    );
    for (const timeoutMs of [0, 200]) expect(await fleet.awaitReplies(correlation_id, { timeoutMs })).toEqual(first);

    await untilRuns(3);
    gate.emit("open");
    const rest = await fleet.awaitReplies(correlation_id, { cursor: first.next_cursor });
    expect(rest).toMatchObject({
      done: true,
      counts: { succeeded: 3 },
      replies: [{ result: "late" }, { result: "late" }],
    });
    await expect(fleet.awaitReplies("br-0")).rejects.toMatchObject({ code: "not_found" });
  });

  test("a cancelled operation says so, and is listed", async () => {
    const { correlation_id } = await fleet.broadcast("function(echo)", {}, { fireInMs: 600_000 });
    expect(await fleet.cancel(correlation_id)).toMatchObject({ correlation_id, cancelled: true });
    expect(await fleet.awaitReplies(correlation_id)).toMatchObject({ cancelled: true, counts: { cancelled: 3 } });
    const { operations } = await fleet.operations({ limit: 1 });
    expect(operations).toMatchObject([{ correlation_id, done: true, function: "echo", counts: { cancelled: 3 } }]);
    expect(runs).toEqual([]);
  });

  test("an aborted wait names the operation, which goes on", async () => {
    const stop = new AbortController();
    const onProgress = ({ counts }) => counts.succeeded && stop.abort();
    const error = await fleet.invokeMany("function(hold)", {}, { signal: stop.signal, onProgress }).catch((e) => e);
    expect(error).toMatchObject({ code: "cancelled", details: { sent: true } });
    await untilRuns(3);
    gate.emit("open");
    expect((await fleet.awaitReplies(error.details.correlation_id)).counts).toEqual({ succeeded: 3 });
  });
});

describe("subscribe", () => {
  const emit = (from: number, to: number) => {
    for (let n = from; n < to; n++) devices[0].emit("tick", { n });
  };
  const numbers = (events) => events.map(({ payload }) => payload.n);

  test("gives what is emitted once it is ready, and reads on from a cursor", async () => {
    const events = fleet.subscribe("event(tick)", { where: "payload.n != skip", bindings: { skip: 1 } });
    await events.ready;
    emit(0, 5);
    const taken = await take(events, 2);
    expect(taken[1]).toEqual({
      device_id: "B.2",
      event: "tick",
      payload: { n: 2 },
      ts: expect.any(Number),
      cursor: events.cursor,
    });
    expect(numbers(await take(fleet.subscribe("event(tick)", { since: events.cursor }), 2))).toEqual([3, 4]);
  });

  test("says when it has caught up with the past", async () => {
    const since = new Date();
    const live = fleet.subscribe("device(c_3).event(tick)");
    await live.ready;
    for (const n of [1, 2]) devices[2].emit("tick", { n });
    await take(live, 2);
    const stop = new AbortController();
    const past = fleet.subscribe("device(c_3).event(tick)", {
      since,
      signal: stop.signal,
      onCaughtUp: () => stop.abort(),
    });
    expect(numbers(await take(past, Infinity))).toEqual([1, 2]);
  });

  test("has no gap and no repeat, however often the connection breaks", async () => {
    const link = await proxy();
    const events = client(link.url).subscribe("event(tick)");
    await events.ready;
    link.cut();
    emit(0, 10);
    const seen = [];
    for await (const { payload } of events) {
      if (seen.push(payload.n) === 100) break;
      if (payload.n % 10 !== 3 || payload.n > 90) continue;
      emit(payload.n + 7, payload.n + 17);
      link.cut();
    }
    expect(seen).toEqual(Array.from({ length: 100 }, (_, n) => n));
  });

  test("a refusal comes from ready and from the loop", async () => {
    const events = fleet.subscribe("function(echo)");
    await expect(take(events, 1)).rejects.toMatchObject({ code: "invalid_subscribe_scope" });
    await expect(events.ready).rejects.toMatchObject({ code: "invalid_subscribe_scope" });
  });

  test("streams an operation's replies until it is done", async () => {
    const { correlation_id } = await fleet.broadcast("function(picky)", {}, { where: "seat < 2" });
    const replies = await take(fleet.subscribe(`correlation:${correlation_id}`), Infinity);
    replies.sort((a, b) => (a.device_id < b.device_id ? -1 : 1));
    expect(replies).toHaveLength(2);
    expect(replies).toEqual((await fleet.awaitReplies(correlation_id)).replies);
  });
});

describe("connections", () => {
  test("a control plane that is not running is named, with what to do", async () => {
    const url = await deadUrl();
    const error = await client(url)
      .broadcast("function(echo)")
      .catch((e) => e);
    expect(error).toMatchObject({ code: "connection_error", details: { sent: false } });
    expect(error.message).toBe(
      `Cannot reach the control plane at ${url} (connection refused). Nothing was sent. Start it with "fleetcall up", or check the URL.`,
    );
  });

  test("the next URL is tried when one is down", async () => {
    const result = await client([await deadUrl(), cluster.url]).invoke("device(a-1).function(echo)");
    expect([result.success, runs]).toEqual([true, ["a-1"]]);
  });

  test("an unstored call whose answer is lost is not sent again", async () => {
    const call = (await clientThatLosesAnAnswer()).invoke("device(a-1).function(echo)");
    await expect(call).rejects.toMatchObject({ code: "connection_error", details: { sent: true } });
    expect(runs).toEqual(["a-1"]);
  });

  test("a keyed call and a broadcast are sent again, and run once", async () => {
    const keyed = (await clientThatLosesAnAnswer()).invoke("device(a-1).function(echo)", {}, { idempotencyKey: "k" });
    expect(await keyed).toMatchObject({ success: true, correlation_id: expect.any(String) });
    const { correlation_id } = await (await clientThatLosesAnAnswer()).broadcast("function(echo)");
    expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 3 });
    expect(runs.sort()).toEqual(["B.2", "a-1", "a-1", "c_3"]);
  });

  test.each(["invokeMany", "awaitReplies"])("%s reads on through another dispatcher", async (call) => {
    const link = await proxy();
    const mover = client([link.url, cluster.dispatchers[1].url]);
    const onProgress = ({ counts }) => {
      if (counts.succeeded === 1) void Promise.all([link.stop(), untilRuns(3)]).then(() => gate.emit("open"));
    };
    const result =
      call === "invokeMany"
        ? await mover.invokeMany("function(hold)", {}, { onProgress })
        : await mover.awaitReplies((await fleet.broadcast("function(hold)")).correlation_id, { onProgress });
    expect((result.results ?? result.replies).map((row) => row.result)).toEqual(["early", "late", "late"]);
    expect(runs.sort()).toEqual(IDS);
  });

  test("a frozen dispatcher ends in an error that says that the call may have run", async () => {
    const frozen = await cluster.add("dispatcher");
    cleanUps.push(() => frozen.kill());
    const both = client([frozen.url, cluster.url]);
    await both.access.whoami();
    await frozen.kill("SIGSTOP");
    await expect(both.invoke("device(a-1).function(echo)", {}, { timeoutMs: 100 })).rejects.toMatchObject({
      code: "connection_error",
      message: expect.stringContaining("may have run"),
      details: { sent: true },
    });
    expect((await both.invoke("device(a-1).function(echo)")).success).toBe(true);
  });

  test("the home is read again after the system has moved", async () => {
    const [home, link, saved] = [newFolder(), await proxy(), process.env];
    process.env = { FLEETCALL_HOME: home };
    const local = connect();
    process.env = saved;
    cleanUps.push(() => local.close());
    await expect(local.operations()).rejects.toMatchObject({ message: expect.stringContaining("fleetcall up") });
    writeHome(home, { url: link.url, token: cluster.token });
    expect((await local.discover("device(*)")).matched).toBe(3);
    await link.stop();
    writeHome(home, { url: cluster.dispatchers[1].url, token: cluster.token });
    expect((await local.discover("device(*)")).matched).toBe(3);
  });

  test("close ends subscriptions quietly, and calls with an error", async () => {
    const closing = client(cluster.url);
    const loop = take(closing.subscribe("event(tick)"), 1);
    const call = closing.invoke("device(a-1).function(hold)").catch((error) => error);
    await untilRuns(1);
    await closing.close();
    expect(await loop).toEqual([]);
    expect(await call).toMatchObject({ code: "cancelled", details: { sent: true } });
    await expect(closing.operations()).rejects.toMatchObject({ code: "cancelled", details: { sent: false } });
  });

  test("a program that never closes its client ends by itself, with no warning", async () => {
    const program = `
      import { connect } from ${JSON.stringify(new URL("../../dist/client/index.js", import.meta.url))};
      const fleet = connect();
      const { signal } = new AbortController();
      fleet.subscribe("not a selector");
      const events = fleet.subscribe("event(tick)", { since: new Date(0) });
      await fleet.invokeMany("function(echo)");
      const all = Array.from({ length: 30 }, () => fleet.invoke("device(a-1).function(echo)", {}, { signal }));
      for await (const event of events) break;
      console.log((await Promise.all(all)).filter((result) => result.success).length);`;
    devices[0].emit("tick", { n: 0 });
    const env = { FLEETCALL_URL: `${await deadUrl()},${cluster.url}`, FLEETCALL_TOKEN: cluster.token };
    const run = promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], { env, timeout: 25_000 });
    expect(await run).toEqual({ stdout: "30\n", stderr: "" });
  });
});
