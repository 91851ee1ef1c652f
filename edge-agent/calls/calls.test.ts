import { beforeEach, describe, expect, test } from "@jest/globals";
import { z } from "zod";
import { FakePlane } from "../../test/support/fake-links.ts";
import { settle } from "../../test/support/manual-clock.ts";
import { type CallContext, rpc } from "../definition.ts";

let plane: FakePlane;
let runs: number;
beforeEach(() => {
  plane = new FakePlane();
  runs = 0;
});

const functions = {
  run: rpc({ handler: () => ++runs }),
  wait: rpc({
    handler: (_params, { signal }) => new Promise((_, fail) => (signal.onabort = () => fail(signal.reason))),
  }),
};
const confirm = (answers: number) => plane.link.deliver({ case: "confirmation", value: { answers } });
const cancel = (callId: string) => plane.link.deliver({ case: "cancel", value: { callId } });

describe("a call", () => {
  test("gets its context, and is answered after the status that it changed", async () => {
    const status = { on: false };
    let context!: CallContext;
    const handler = (_params: unknown, given: CallContext) => (
      (context = given),
      (status.on = true),
      { ns: 2n ** 63n }
    );
    const device = await plane.start({ status, functions: { run: { handler } } });
    const caller = { name: "ops", role: "agent", tenant: "default" };
    await plane.link.call("a", { caller, correlationId: "br-1" });
    expect(Object.fromEntries(Object.entries(context))).toEqual({
      caller,
      correlationId: "br-1",
      device,
      signal: expect.any(AbortSignal),
    });
    expect(plane.link.frames.filter((frame) => frame.case !== "heartbeat").slice(1)).toMatchObject([
      { case: "status", value: { statusJson: '{"on":true}' } },
      { case: "answer", value: { resultJson: '{"ns":9223372036854775808}', firedAtMs: plane.now() } },
    ]);
  });

  test.each([
    [Object.assign(new Error("jammed"), { code: "E_JAM" }), "E_JAM", "jammed"],
    [Object.assign(new Error("jammed"), { code: 7 }), "invoke_failed", "jammed"],
    [undefined, "invoke_failed", "undefined"],
    ["x".repeat(10_000), "invoke_failed", `${"x".repeat(4096)}…`],
  ])("fails with the code and text of what was thrown (%#)", async (thrown, code, message) => {
    await plane.start({ functions: { run: rpc({ handler: () => Promise.reject(thrown) }) } });
    await plane.link.call("a");
    expect(plane.link.outcomes()).toEqual([`a failed ${code}`]);
    expect(plane.link.sent("answer")[0]!.error!.message).toBe(message);
  });

  test("fails if its result is too large or not JSON", async () => {
    plane.limits = { resultBytes: 100 };
    const loop: Record<string, unknown> = {};
    loop.loop = loop;
    await plane.start({
      functions: { big: rpc({ handler: () => "é".repeat(50) }), loop: rpc({ handler: () => loop }) },
    });
    await plane.link.call("a", { function: "big" });
    await plane.link.call("b", { function: "loop" });
    expect(plane.link.outcomes()).toEqual(["a failed limit_exceeded", "b failed invoke_failed"]);
    expect(plane.link.sent("answer")[1]!.error!.message).toMatch(/ran, but .* circular/);
  });

  test("is refused, unrun, for each reason that a device can have", async () => {
    const status = { battery: 80 };
    const strict = rpc({ params: z.object({ celsius: z.number() }), handler: () => ++runs });
    await plane.start({ status, functions: { ...functions, strict } });
    status.battery = 10;
    await plane.link.call("a", { function: "constructor" });
    await plane.link.call("b", { function: "strict", paramsJson: '{"celsius":"hot"}' });
    await plane.link.call("c", { paramsJson: "[" });
    await plane.link.call("d", { where: "battery > least", bindingsJson: '{"least":30}' });
    await plane.link.call("e", { where: "status.fuel > 30" });
    await plane.link.call("f", { deadlineMs: plane.now() - 1 });
    expect(plane.link.outcomes()).toEqual([
      "a rejected not_found",
      "b rejected invalid_params",
      "c rejected invalid_params",
      "d declined",
      "e predicate_error invalid_predicate",
      "f late timeout",
    ]);
    expect(plane.link.sent("answer")[1]!.error!.message).toContain('"celsius"');
    expect(runs).toBe(0);
  });

  test("is not judged by an old status when the present one cannot be read", async () => {
    let read = () => ({ battery: 80 });
    await plane.start({ status: () => read(), functions });
    read = () => JSON.parse("");
    await plane.link.call("a", { where: "battery > 30" });
    expect(plane.link.outcomes()).toEqual(["a predicate_error invalid_predicate"]);
  });

  test("is late, or stays cancelled, after slow validation", async () => {
    const params = z.object({}).refine(() => new Promise((pass) => plane.clock.after(500, () => pass(true))));
    await plane.start({ functions: { run: rpc({ params, handler: () => ++runs }) } });
    await plane.link.call("a", { deadlineMs: plane.now() + 100 });
    await plane.link.call("b");
    cancel("b");
    await plane.clock.advance(500);
    expect(plane.link.outcomes()).toEqual(["b cancelled cancelled", "a late timeout"]);
    expect(runs).toBe(0);
  });

  test("waits for no other, until too many are open", async () => {
    await plane.start({ functions });
    await plane.link.call("slow", { function: "wait" });
    await plane.link.call("held", { fireAtMs: plane.now() + 1000 });
    await plane.link.call("quick");
    await Promise.all(Array.from({ length: 1023 }, (_, at) => plane.link.call(`more-${at}`, { function: "wait" })));
    expect(plane.link.outcomes()).toEqual(["quick succeeded", "more-1022 rejected limit_exceeded"]);
  });
});

describe("a held call", () => {
  test("fires at the control plane's time, through a disconnect", async () => {
    await plane.start({ functions });
    const fireAtMs = plane.now() + 5000;
    await plane.link.call("a", { fireAtMs, lateToleranceMs: 250 });
    await plane.reconnect();
    expect(plane.link.sent("hello")[0]!.openCallIds).toEqual(["a"]);
    plane.mode = "connection_error";
    await plane.clock.advance(fireAtMs - plane.now() - 1);
    expect(runs).toBe(0);
    await plane.clock.advance(1);
    expect(runs).toBe(1);
    plane.mode = "up";
    await plane.clock.advance(5000);
    expect(plane.link.sent("answer")).toMatchObject([{ callId: "a", firedAtMs: fireAtMs }]);
  });

  test("starts on every device of the process before any result is encoded", async () => {
    const steps: string[] = [];
    const run = rpc({ handler: () => (steps.push("start"), { toJSON: () => steps.push("encode") }) });
    for (const id of ["a", "b", "c"]) {
      await plane.start({ id, functions: { run } });
      await plane.link.call(id, { fireAtMs: plane.now() + 100 });
    }
    await plane.clock.advance(100);
    expect(steps).toEqual(["start", "start", "start", "encode", "encode", "encode"]);
  });

  test("is late after a stall, unless it has no tolerance", async () => {
    await plane.start({ functions });
    await plane.link.call("skip", { fireAtMs: plane.now() + 100, lateToleranceMs: 250 });
    await plane.link.call("fire", { fireAtMs: plane.now() + 100 });
    plane.clock.block(400);
    await plane.clock.advance(0);
    expect(plane.link.outcomes()).toEqual(["skip late timeout", "fire succeeded"]);
  });

  test.each(["up", "silent"] as const)("is late after a sleep, with the control plane %s", async (mode) => {
    await plane.start({ functions });
    await plane.link.call("a", { fireAtMs: plane.now() + 100, lateToleranceMs: 250 });
    plane.mode = mode;
    plane.clock.wallLeadMs += 10_000;
    plane.leadMs += 10_000;
    await plane.clock.advance(1200);
    expect(plane.link.outcomes()).toEqual(["a late timeout"]);
  });

  test.each([3_600_000, -3_600_000])("keeps its time when the wall clock is set by %d ms", async (stepMs) => {
    await plane.start({ functions });
    const fireAtMs = plane.now() + 300;
    await plane.link.call("held", { fireAtMs, lateToleranceMs: 250 });
    plane.clock.wallLeadMs += stepMs;
    await plane.link.call("now");
    await plane.clock.advance(310);
    expect(plane.link.outcomes()).toEqual(["now succeeded", "held succeeded"]);
    expect(plane.link.sent("answer")[1]!.firedAtMs).toBe(fireAtMs);
  });
});

describe("at most once", () => {
  test("a call that comes again is ignored, and only unconfirmed answers are repeated", async () => {
    await plane.start({ functions });
    for (const id of ["a", "b"]) await plane.link.call(id);
    await plane.link.call("c", { function: "wait" });
    confirm(1);
    await plane.reconnect();
    for (const id of ["a", "b", "c", "d"]) await plane.link.call(id, { resent: true });
    expect(plane.link.outcomes()).toEqual(["b succeeded", "d succeeded"]);
    confirm(1);
    await plane.reconnect();
    expect(plane.link.outcomes()).toEqual(["d succeeded"]);
    expect(runs).toBe(3);
  });

  test.each([
    ["confirmed", 300, 300],
    ["never confirmed", 4500, 0],
  ])("a call that was %s and forgotten gets neither a run nor an answer", async (_name, count, confirmed) => {
    await plane.start({ functions });
    const deadlineMs = plane.now() + 5000;
    for (let at = 0; at < count; at++) await plane.link.call(`c${at}`, { deadlineMs });
    confirm(confirmed);
    await plane.reconnect();
    const repeated = Math.min(4096, count - confirmed);
    expect(plane.link.outcomes()).toHaveLength(repeated);
    cancel("c0");
    await plane.link.call("c0", { deadlineMs, resent: true });
    await plane.link.call("new", { deadlineMs });
    await plane.link.call("newer", { deadlineMs: deadlineMs + 1, resent: true });
    expect(plane.link.outcomes().slice(repeated)).toEqual(["new succeeded", "newer succeeded"]);
    expect(runs).toBe(count + 2);
  });

  test("a call that ran is not called late when it comes again after its deadline", async () => {
    await plane.start({ functions });
    const deadlineMs = plane.now() + 100;
    await plane.link.call("a", { deadlineMs });
    await plane.clock.advance(200);
    confirm(1);
    await plane.link.call("a", { deadlineMs, resent: true });
    expect(plane.link.outcomes()).toEqual(["a succeeded"]);
  });

  test("a cancel drops a held call, aborts a running one, and awaits one that is unknown", async () => {
    await plane.start({ functions });
    await plane.link.call("done");
    await plane.link.call("held", { fireAtMs: plane.now() + 100 });
    await plane.link.call("running", { function: "wait" });
    for (const id of ["done", "held", "running", "coming"]) cancel(id);
    await settle();
    expect(plane.link.outcomes()).toEqual(["done succeeded", "held cancelled cancelled", "running failed cancelled"]);
    await plane.link.call("coming");
    await plane.clock.advance(200);
    expect(plane.link.outcomes().slice(3)).toEqual(["coming cancelled cancelled"]);
    expect(runs).toBe(1);
  });
});
