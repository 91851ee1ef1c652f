// The client against scripted services, on a clock that jumps to the next timer whenever nothing else is left to do.
import { once } from "node:events";
import { createRouterTransport } from "@connectrpc/connect";
import { describe, expect, test } from "@jest/globals";
import { FleetError } from "../core/errors.ts";
import { toConnectError } from "../core/wire-errors.ts";
import { Outcome } from "../proto/gen/fleetcall/v1/common_pb.ts";
import { EventService } from "../proto/gen/fleetcall/v1/events_pb.ts";
import { GuardService } from "../proto/gen/fleetcall/v1/guards_pb.ts";
import { InvokeService } from "../proto/gen/fleetcall/v1/invoke_pb.ts";
import { RepliesService } from "../proto/gen/fleetcall/v1/replies_pb.ts";
import { Fleet } from "./fleet.ts";

function jumpingClock() {
  const timers = new Set<{ at: number; task: () => void }>();
  let now = 0;
  let jumping = false;
  const jump = () => {
    const [next] = [...timers].sort((a, b) => a.at - b.at);
    jumping = timers.delete(next);
    if (!next) return;
    now = next.at;
    next.task();
    setImmediate(jump);
  };
  const after = (delayMs, task) => {
    const timer = { at: now + delayMs, task };
    timers.add(timer);
    if (!jumping) setImmediate(jump);
    jumping = true;
    return () => void timers.delete(timer);
  };
  return { now: () => now, monotonic: () => now, after };
}

/** `methods` serve every URL, and `opened` lists the URL of each attempt. */
function scripted(methods = {}, urls = ["a"]) {
  const clock = jumpingClock();
  const opened: string[] = [];
  const transport = createRouterTransport((router) => {
    for (const service of [InvokeService, RepliesService, EventService, GuardService]) router.service(service, methods);
  });
  const channel = { transport, headers: {}, provesUnsent: () => false, retire() {} };
  const open = async (url) => (opened.push(url), channel);
  return { fleet: new Fleet({ urls: () => urls, open, close() {} }, clock), opened, clock };
}

const unavailable = (sent?: boolean) => toConnectError(new FleetError("connection_error", "Not now.", { sent }));
const silence = ({ signal }) => once(signal, "abort");
const row = (deviceId, outcome, more = {}) => ({ deviceId, function: "f", outcome, ...more });
const report = (outcomes, nextCursor, operation = {}) => ({
  report: { outcomes, nextCursor, operation: { correlationId: "br-1", candidates: 2, stored: true, ...operation } },
});

describe("bad input is refused before anything is sent", () => {
  const circular = { self: {} };
  circular.self = circular;

  test.each([
    ["invokeMany", {}, { were: "battery > 1" }, "invalid_argument"],
    ["invokeMany", {}, { constructor: 1 }, "invalid_argument"],
    ["invoke", {}, { where: "battery > 1" }, "invalid_argument"],
    ["broadcast", {}, { where: " " }, "invalid_predicate"],
    ["broadcast", {}, { where: null }, "invalid_predicate"],
    ["broadcast", {}, { onLate: "wait" }, "invalid_on_late"],
    ["broadcast", {}, { fireAt: 1900000000 }, "invalid_argument"],
    ["broadcast", {}, { fireAt: new Date(NaN) }, "invalid_argument"],
    ["broadcast", {}, { fireAt: new Date(0), fireInMs: 0 }, "invalid_argument"],
    ["broadcast", {}, { dryRun: "true" }, "invalid_argument"],
    ["broadcast", {}, { maxTargets: 2 ** 32 }, "invalid_argument"],
    ["broadcast", {}, { maxConcurrency: 0 }, "invalid_argument"],
    ["broadcast", {}, { maxConcurrency: "101%" }, "invalid_argument"],
    ["broadcast", {}, { idempotencyKey: "" }, "invalid_argument"],
    ["broadcast", {}, { bindings: [] }, "invalid_argument"],
    ["broadcast", {}, "battery > 1", "invalid_argument"],
    ["invoke", {}, { timeoutMs: NaN }, "invalid_argument"],
    ...[null, "{}", [1], new Map(), { force: NaN }, circular].map((params) => [
      "invoke",
      params,
      {},
      "invalid_argument",
    ]),
  ])("%s with %p and %p", async (call, params, options, code) => {
    const { fleet, opened } = scripted();
    await expect(fleet[call]("function(f)", params, options)).rejects.toMatchObject({ name: "FleetError", code });
    expect(opened).toEqual([]);
  });

  test("an empty list of devices, a missing selector and an aborted signal", async () => {
    const { fleet, opened } = scripted();
    await expect(fleet.invokeDeviceWithFallback([], "f")).rejects.toMatchObject({ code: "invalid_argument" });
    await expect(fleet.broadcast(undefined)).rejects.toMatchObject({ code: "invalid_selector" });
    const aborted = fleet.invoke("function(f)", {}, { signal: AbortSignal.abort() });
    await expect(aborted).rejects.toMatchObject({ code: "cancelled", details: { sent: false } });
    expect(opened).toEqual([]);
  });
});

describe("retries", () => {
  test.each([
    [false, ["a", "b", "a"]],
    [true, ["a"]],
    [undefined, ["a"]],
  ])("an unstored call that is refused with sent: %p goes to %p", async (sent, tried) => {
    const invoke = () =>
      opened.length < 3 ? Promise.reject(unavailable(sent)) : { outcome: row("d", Outcome.SUCCEEDED) };
    const { fleet, opened } = scripted({ invoke }, ["a", "b"]);
    const result = await fleet.invoke("function(f)").catch((error) => error.details);
    expect(result).toMatchObject(sent === false ? { success: true } : { sent: true });
    expect(opened).toEqual(tried);
  });

  test("a keyed call gives up in the end, and remembers that one attempt may have arrived", async () => {
    const { fleet, opened, clock } = scripted({ invoke: () => Promise.reject(unavailable(opened.length === 1)) });
    await expect(fleet.invoke("function(f)", {}, { idempotencyKey: "k1" })).rejects.toMatchObject({
      message: expect.stringContaining('"k1"'),
      details: { sent: true },
    });
    expect(clock.now()).toBeGreaterThanOrEqual(5000);
    expect(clock.now()).toBeLessThanOrEqual(7000);
  });

  test("a stall ends a little after the call's own time-out", async () => {
    const { fleet, clock } = scripted({ invoke: (_request, context) => silence(context) });
    await expect(fleet.invoke("function(f)", {}, { timeoutMs: 1000 })).rejects.toMatchObject({
      details: { sent: true },
    });
    expect(clock.now()).toBe(4000);
  });

  test("a stop soon goes to the next dispatcher, and gives the last one its whole time-out", async () => {
    const { fleet, clock, opened } = scripted(
      {
        async *estop(_request, context) {
          yield await silence(context);
        },
      },
      ["a", "b"],
    );
    await expect(fleet.estop("device(*)", { timeoutMs: 60_000 })).rejects.toMatchObject({ details: { sent: true } });
    expect([opened, clock.now()]).toEqual([["a", "b"], 4000 + 60_000]);
  });
});

describe("waits", () => {
  test("a wait outlasts its firing time, resumes from its cursor, and keeps each target's latest row", async () => {
    const { fleet, clock } = scripted({
      async *invokeMany() {
        yield report([row("b", Outcome.UNKNOWN)], "1", { createdAtMs: 0, fireAtMs: 100_000 });
        await new Promise((resolve) => clock.after(100_000, resolve));
      },
      async *watchReplies({ cursor }) {
        const rows = [
          row("b", Outcome.SUCCEEDED, { resultJson: cursor }),
          row("a", Outcome.SUCCEEDED, { resultJson: "{" }),
        ];
        yield report(rows, "3", { done: true });
      },
    });
    expect(await fleet.invokeMany("function(f)", {}, { fireInMs: 100_000 })).toMatchObject({
      counts: { succeeded: 2 },
      errors: [],
      results: [
        { device_id: "a", result: "{" },
        { device_id: "b", result: 1 },
      ],
    });
  });

  const unstored = async function* () {
    yield report([row("a", Outcome.SUCCEEDED)], "0+1", { stored: false });
    throw unavailable(false);
  };

  test("one that was stored only after its last report is resumed, and keeps the answers that it has heard", async () => {
    const { fleet } = scripted({
      invokeMany: unstored,
      async *watchReplies() {
        yield report([row("a", Outcome.UNKNOWN), row("b", Outcome.UNKNOWN)], "2", { done: true });
      },
    });
    const { counts, stored } = await fleet.invokeMany("function(f)");
    expect({ counts, stored }).toEqual({ counts: { succeeded: 1, unknown: 1 }, stored: false });
  });

  test("one whose answers were all stored in the end says that it is stored", async () => {
    const { fleet } = scripted({
      invokeMany: unstored,
      async *watchReplies() {
        yield report([row("a", Outcome.UNKNOWN), row("b", Outcome.UNKNOWN)], "2");
        yield report([row("a", Outcome.SUCCEEDED)], "3", { done: true });
      },
    });
    expect((await fleet.invokeMany("function(f)")).stored).toBe(true);
  });

  test.each([
    ["not_found", { sent: true }],
    ["unauthenticated", { sent: true, correlation_id: "br-1" }],
  ])("one that meets %s on resuming says that it may have run, and is not repeated", async (code, details) => {
    const watchReplies = () => {
      throw toConnectError(new FleetError(code, "No."));
    };
    const { fleet, opened } = scripted({ invokeMany: unstored, watchReplies });
    const error = await fleet.invokeMany("function(f)").catch((thrown) => thrown);
    expect([error.code, error.details, opened.length]).toEqual(["connection_error", details, 2]);
  });

  test("a resumed wait asks only for the replies and the time that are left", async () => {
    const asked = [];
    const { fleet } = scripted({
      async *watchReplies({ until, cursor, timeoutMs }) {
        asked.push([until, cursor, timeoutMs < 10_000]);
        yield report([row(`d${asked.length}`, Outcome.SUCCEEDED)], String(asked.length), { candidates: 3 });
        if (asked.length === 1) throw unavailable();
      },
    });
    expect((await fleet.awaitReplies("br-1", { until: 2 })).replies).toHaveLength(2);
    expect(asked).toEqual([
      [2, "", false],
      [1, "1", true],
    ]);
  });
});

describe("a subscription", () => {
  test("gives up a silent stream, outlasts a long outage, and cancels its stream when the loop is left", async () => {
    const streams = [];
    const { fleet, clock } = scripted({
      async *subscribe({ since }, context) {
        streams.push({ at: clock.now(), since: since.value, signal: context.signal });
        if (streams.length === 1) yield { cursor: "c1" };
        else if (clock.now() < 200_000) throw unavailable();
        else yield { events: [{ name: "e", cursor: "c2", missedBefore: 4, emittedAtMs: 1500 }], cursor: "c3" };
        await silence(context);
      },
    });
    const events = fleet.subscribe("event(e)");
    for await (const event of events) {
      expect(event).toMatchObject({ missed_before: 4, ts: 1.5 });
      break;
    }
    await new Promise(setImmediate);
    expect(Math.floor(streams[1].at / 1000)).toBe(15);
    expect([streams.at(-1).since, streams.at(-1).signal.aborted, events.cursor]).toEqual(["c1", true, "c2"]);
  });

  test("does not take a slow loop for a silent server", async () => {
    const { fleet, clock, opened } = scripted({
      async *subscribe(_request, context) {
        for (const cursor of ["c1", "c2"]) yield { events: [{ cursor }], cursor };
        await silence(context);
      },
    });
    for await (const { cursor } of fleet.subscribe("event(e)")) {
      if (cursor === "c2") break;
      await new Promise((resolve) => clock.after(60_000, resolve));
    }
    expect(opened).toHaveLength(1);
  });
});
