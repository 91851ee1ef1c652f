import { beforeEach, describe, expect, test } from "@jest/globals";
import { z } from "zod";
import { FakePlane } from "../test/support/fake-links.ts";
import { settle } from "../test/support/manual-clock.ts";
import { event, rpc } from "./definition.ts";
import type { ConnectionStatus } from "./options.ts";

let plane: FakePlane;
beforeEach(() => void (plane = new FakePlane()));

const handler = () => "done";
const fail = (message: string) => () => {
  throw new Error(message);
};
const replaced = { case: "goodbye", value: { error: { code: "conflict", message: "Replaced." } } } as const;

describe("starting", () => {
  test.each([
    [{ id: "a b" }, /not a device id/],
    [{ id: undefined }, /string for "id"/],
    [{ lables: {} }, /"lables" means nothing.*labels/],
    [{ labels: { row: 3 } }, /string .* label "row"/],
    [{ functions: { run: handler } }, /object \{.*handler.*function "run"/],
    [{ functions: { run: { handler, param: {} } } }, /"param" means nothing/],
    [{ functions: { run: { handler, params: { type: "objct" } } } }, /schema of the function "run"/],
    [{ functions: { run: { handler, params: { a: z.number() } } } }, /z\.object/],
    [{ events: { device_online: {} } }, /emitted by the control plane/],
    [{ periodic: { tick: { everyMs: 0, run: handler } } }, /above 0 for "everyMs"/],
    [{ on: { "device(*)": handler } }, /names no events/],
    [{ dependsOn: ["device("] }, /\^/],
    [{ status: async () => ({}) }, /status must not be async/],
    [{ status: () => 3 }, /status must be an object/],
  ])("refuses %j without dialling", async (definition, message) => {
    await expect(plane.start(definition as object)).rejects.toMatchObject({
      name: "FleetError",
      message: expect.stringMatching(message),
    });
    expect(plane.links).toEqual([]);
    expect(plane.clock.timers.size).toBe(0);
  });

  test("tries every URL while the control plane is away, and says so once", async () => {
    plane.mode = "connection_error";
    plane.urls = ["http://127.0.0.1:1", "http://127.0.0.1:2"];
    const starting = plane.start();
    await plane.clock.advance(120_000);
    expect(new Set(plane.links.map(({ url }) => url))).toEqual(new Set(plane.urls));
    expect(plane.links.length).toBeLessThan(60);
    plane.mode = "up";
    plane.urls = ["http://127.0.0.1:3"];
    await plane.clock.advance(5000);
    await starting;
    expect(plane.link.url).toBe("http://127.0.0.1:3");
    expect(plane.errors).toEqual(["connection: It ended. Still trying."]);
  });

  test("needs both the welcome and the time, and reports the offset", async () => {
    plane.mode = "silent";
    let started = false;
    void plane.start().then(() => (started = true));
    await settle();
    plane.link.welcome();
    await settle();
    expect(started).toBe(false);
    plane.mode = "slow";
    await plane.clock.advance(1000);
    expect(started).toBe(true);
    expect(plane.link.sent("heartbeat").at(-1)!.clock!.offsetMs).toBeCloseTo(-300_000, 1);
  });

  test("a crowd attaches a few at a time, and one that gives up frees its turn", async () => {
    plane.mode = "slow";
    const controller = new AbortController();
    const first = plane.start({}, { signal: controller.signal });
    const crowd = Promise.all(Array.from({ length: 300 }, (_, at) => plane.start({ id: `d${at}` })));
    await settle();
    expect(plane.links.length).toBe(128);
    controller.abort();
    await expect(first).rejects.toThrow();
    expect(plane.links.length).toBe(129);
    plane.mode = "up";
    for (const link of plane.links) link.welcome();
    await crowd;
    expect(plane.links.length).toBe(301);
  });

  test("rejects for a refused token, and closes what connect opened", async () => {
    plane.mode = "unauthenticated";
    const steps: string[] = [];
    const starting = plane.start({ connect: () => steps.push("connect"), disconnect: () => steps.push("disconnect") });
    await expect(starting).rejects.toMatchObject({ code: "unauthenticated" });
    expect([steps, plane.errors, plane.clock.timers.size]).toEqual([["connect", "disconnect"], [], 0]);
  });

  test("rejects with what connect threw, and does not run disconnect", async () => {
    await expect(plane.start({ connect: fail("no port"), disconnect: fail("ran") })).rejects.toThrow("no port");
    expect([plane.links, plane.errors]).toEqual([[], []]);
  });

  test("gives up when its signal aborts", async () => {
    plane.mode = "silent";
    const controller = new AbortController();
    const starting = plane.start({}, { signal: controller.signal });
    await settle();
    controller.abort();
    await expect(starting).rejects.toMatchObject({ code: "cancelled" });
    await expect(plane.start({}, { signal: controller.signal })).rejects.toMatchObject({ code: "cancelled" });
    expect([plane.links.map(({ state }) => state), plane.clock.timers.size]).toEqual([["destroyed"], 0]);
  });
});

describe("the connection", () => {
  test("is made anew after silence and after a refused token, with one boot id", async () => {
    const seen: string[] = [];
    const onConnection = (status: ConnectionStatus) => seen.push("error" in status ? status.error!.code : status.state);
    await plane.start({}, { onConnection });
    for (const mode of ["silent", "unauthenticated", "up"] as const) {
      plane.mode = mode;
      await plane.clock.advance(20_000);
    }
    expect(seen).toEqual(["online", "connection_error", "unauthenticated", "online"]);
    expect(new Set(plane.links.map((link) => link.sent("hello")[0]!.bootId)).size).toBe(1);
  });

  test("is not given up because the device itself was busy", async () => {
    await plane.start();
    await plane.clock.advance(2000);
    plane.clock.block(10_000);
    await plane.clock.advance(2000);
    expect(plane.links.length).toBe(1);
  });

  test("ends for good when the device is replaced", async () => {
    const device = await plane.start();
    plane.link.deliver(replaced);
    expect(await device.closed).toMatchObject({ code: "conflict" });
    expect([plane.errors, plane.clock.timers.size]).toEqual([["stopped: Replaced."], 0]);
  });

  test("moves without a gap", async () => {
    await plane.start({ functions: { run: rpc({ handler }) } });
    const old = plane.link;
    plane.mode = "slow";
    old.deliver({ case: "move", value: {} });
    await old.call("a");
    expect([old.outcomes(), plane.link.outcomes()]).toEqual([["a succeeded"], []]);
    plane.link.welcome();
    expect(old.state).toBe("ended");
    old.deliver({ case: "confirmation", value: { answers: 1 } });
    await old.call("b");
    await plane.reconnect();
    plane.link.welcome();
    expect(plane.link.outcomes()).toEqual(["a succeeded", "b succeeded"]);
  });

  test("ignores the goodbye of the stream that it is moving from", async () => {
    await plane.start({ functions: { run: rpc({ handler }) } });
    const old = plane.link;
    plane.mode = "slow";
    old.deliver({ case: "move", value: {} });
    old.deliver(replaced);
    await settle();
    plane.link.welcome();
    await plane.link.call("a");
    await plane.clock.advance(10_000);
    expect([plane.links.length, plane.link.outcomes(), plane.errors]).toEqual([2, ["a succeeded"], []]);
  });
});

describe("status and periodic work", () => {
  test("a status is sent when it changes, and its failure is reported once", async () => {
    let read = () => ({ battery: 80 });
    await plane.start({ status: () => read() });
    for (const next of [read, fail("no sensor"), () => ({ battery: 79 })]) {
      read = next;
      await plane.clock.advance(3000);
    }
    expect(plane.link.sent("status")).toMatchObject([
      { statusJson: '{"status_error":"no sensor"}' },
      { statusJson: '{"battery":79}' },
    ]);
    expect(plane.errors).toEqual(["status: no sensor"]);
  });

  test("every device of a large process is sampled each second", async () => {
    const reads = Array<number>(250).fill(0);
    await Promise.all(reads.map((_, at) => plane.start({ id: `d${at}`, status: () => (reads[at]!++, {}) })));
    await plane.clock.advance(1000);
    reads.fill(0);
    await plane.clock.advance(2000);
    expect(new Set(reads)).toEqual(new Set([2]));
  });

  test("a task keeps its beat, never overlaps, and outlives its errors", async () => {
    const starts: number[] = [];
    const run = async () => {
      if (starts.push(plane.clock.monotonic()) === 1) throw new Error("stuck");
      if (starts.length === 2) await new Promise<void>((done) => plane.clock.after(250, done));
    };
    await plane.start({ periodic: { tick: { everyMs: 100, run } } });
    await plane.clock.advance(500);
    expect([starts, plane.errors]).toEqual([[0, 100, 400, 500], ['periodic "tick": stuck']]);
  });
});

describe("stopping", () => {
  test("ends calls, runs disconnect once, flushes and leaves nothing behind", async () => {
    const wait = rpc({ handler: (_params, { signal }) => new Promise((_, reject) => (signal.onabort = reject)) });
    const device = await plane.start({
      functions: { run: wait },
      events: { bye: event() },
      periodic: { tick: { everyMs: 100, run: handler } },
      disconnect: (self) => self.emit("bye"),
    });
    await plane.link.call("running");
    await plane.link.call("held", { fireAtMs: plane.now() + 1000 });
    await Promise.all([device.stop(), plane.link.call("after"), device.stop()]);
    device.emit("bye");
    expect(plane.link.outcomes().sort()).toEqual([
      "after cancelled cancelled",
      "held cancelled cancelled",
      "running failed cancelled",
    ]);
    expect(plane.link.sent("emission")).toHaveLength(1);
    expect([await device.closed, plane.link.state, plane.clock.timers.size]).toEqual([undefined, "destroyed", 0]);
  });

  test("waits for ever for neither a handler, a hook nor the dispatcher", async () => {
    const hang = () => new Promise(() => {});
    const device = await plane.start({ functions: { run: rpc({ handler: hang }) }, disconnect: hang });
    await plane.link.call("a");
    plane.mode = "silent";
    const stopping = device.stop();
    await plane.clock.advance(17_000);
    await stopping;
    expect([plane.links[0]!.outcomes(), plane.clock.timers.size]).toEqual([[], 0]);
  });
});
