import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { z } from "zod";
import { deferred } from "../../core/deferred.ts";
import { useFleet } from "../support/fleet.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2 });

const outcomesOf = ({ replies, others }) =>
  Object.fromEntries([...replies, ...others].map((row) => [row.device_id, row.outcome]));

test("a broadcast gives every kind of device its outcome, and the counts add up", async () => {
  const overrun = deferred<string>();
  const kinds = {
    succeeds: { status: { battery: 90 }, handler: () => "stopped" },
    throws: { status: { battery: 90 }, handler: () => Promise.reject(new Error("jammed")) },
    rejects: { status: { battery: 90 }, params: z.object({ force: z.number() }), handler: () => "stopped" },
    declines: { status: { battery: 10 }, handler: () => "stopped" },
    lacks: { status: {}, handler: () => "stopped" },
    hangs: { status: { battery: 90 }, handler: () => overrun.promise },
    offline: { status: { battery: 90 }, handler: () => "stopped" },
  };
  const devices = await Promise.all(
    Object.entries(kinds).map(([id, { status, ...halt }], at) =>
      fleet.device({ id, status, functions: { halt } }, at % 2),
    ),
  );
  await devices.at(-1).stop();
  const [first, second] = fleet.clients;

  const started = await first.broadcast("function(halt)", {}, { where: "status.battery > 30", timeoutMs: 3000 });
  expect(started).toMatchObject({ candidates: 6, offline: 1, offline_devices: ["offline"] });
  const report = await second.awaitReplies(started.correlation_id, { timeoutMs: Infinity });
  expect(outcomesOf(report)).toEqual({
    succeeds: "succeeded",
    throws: "failed",
    rejects: "rejected",
    declines: "declined",
    lacks: "predicate_error",
    hangs: "unknown",
  });
  expect(report).toMatchObject({ done: true, offline_devices: ["offline"] });
  expect(report.counts).toEqual({ succeeded: 1, failed: 1, rejected: 1, declined: 1, predicate_error: 1, unknown: 1 });

  overrun.resolve("at last");
  const later = await until("the late answer is stored", async () => {
    const page = await first.awaitReplies(started.correlation_id, { cursor: report.next_cursor });
    return page.replies.length > 0 && page;
  });
  expect(later.replies).toMatchObject([{ device_id: "hangs", outcome: "succeeded", result: "at last" }]);
  expect(later.counts).toEqual({ succeeded: 2, failed: 1, rejected: 1, declined: 1, predicate_error: 1 });
  expect(outcomesOf(await second.awaitReplies(started.correlation_id))).toMatchObject({ hangs: "succeeded" });
});

test("a mask fires exactly its seats, and none before fire_at", async () => {
  const mask = [
    [1, 0, 1],
    [0, 1, 1],
  ];
  const fired = new Map<string, number>();
  for (const [seat_row, seats] of mask.entries()) {
    for (const seat_col of seats.keys()) {
      const id = `seat-${seat_row}-${seat_col}`;
      const status = { seat_row, seat_col, battery: id === "seat-1-2" ? 5 : 80 };
      await fleet.device(
        { id, status, functions: { flash: rpc({ handler: () => void fired.set(id, Date.now()) }) } },
        seat_col % 2,
      );
    }
  }
  const where = "mask[seat_row][seat_col] == 1 && status.battery > 30";
  const fireAt = new Date(Date.now() + 1000);
  const options = { where, bindings: { mask }, fireAt, onLate: "fire" as const };
  const { correlation_id } = await fleet.clients[0].broadcast("function(flash)", {}, options);
  const report = await fleet.clients[0].awaitReplies(correlation_id, { timeoutMs: Infinity });

  expect([...fired.keys()].sort()).toEqual(["seat-0-0", "seat-0-2", "seat-1-1"]);
  expect(report.counts).toEqual({ succeeded: 3, declined: 3 });
  for (const { device_id, actually_fired_at } of report.replies) {
    // The margin is for the device's estimate of the clock on a busy machine.
    expect(fired.get(device_id)).toBeGreaterThanOrEqual(fireAt.getTime() - 200);
    expect(actually_fired_at * 1000).toBeGreaterThanOrEqual(fireAt.getTime() - 1);
  }
  expect(report.spread_ms).toBeGreaterThanOrEqual(0);
});

test("a firing time that has passed is skipped, unless on_late says to fire", async () => {
  await fleet.device({ id: "tardy", functions: { beep: rpc({ handler: () => true }) } });
  const fireAt = new Date(Date.now() - 5000);
  expect((await fleet.clients[1].invokeMany("function(beep)", {}, { fireAt })).counts).toEqual({ late: 1 });
  expect((await fleet.clients[1].invokeMany("function(beep)", {}, { fireAt, onLate: "fire" })).counts).toEqual({
    succeeded: 1,
  });
});

test("a device is found and called the moment it has started, through either dispatcher", async () => {
  for (let round = 0; round < 20; round++) {
    const id = `fresh.${round}`;
    const other = fleet.clients[(round + 1) % 2];
    const device = await fleet.device(
      { id, labels: { round: `${round}` }, functions: { hello: rpc({ handler: () => id }) } },
      round % 2,
    );
    const [found, called] = await Promise.all([
      other.discover(`device(round:${round})`),
      other.invoke(`device(round:${round}).function(hello)`),
    ]);
    expect([found.matched, called]).toMatchObject([1, { success: true, result: id }]);
    await device.stop();
    expect(await other.getDeviceStatus(id)).toMatchObject({ online: false });
  }
});

test("invoke_many calls several functions of a device, and is stored like any operation", async () => {
  const reads = (value) => rpc({ labels: { probe: "yes" }, handler: () => value });
  await fleet.device({ id: "multi-a", functions: { volts: reads(5), amps: reads(2) } }, 0);
  await fleet.device({ id: "multi-b", functions: { volts: reads(12) } }, 1);
  const result = await fleet.clients[0].invokeMany("function(probe:yes)");
  expect(result).toMatchObject({ stored: true, candidates: 3, succeeded: 3 });
  expect(result.results.map((row) => [row.device_id, row.function, row.result])).toEqual([
    ["multi-a", "amps", 2],
    ["multi-a", "volts", 5],
    ["multi-b", "volts", 12],
  ]);
  expect((await fleet.clients[1].awaitReplies(result.correlation_id)).replies).toMatchObject(result.results);
  await expect(fleet.clients[0].broadcast("function(probe:yes)")).rejects.toMatchObject({ code: "ambiguous_function" });
});

test("a refused call and a dry run reach no device", async () => {
  let runs = 0;
  for (const id of ["guard-1", "guard-2"])
    await fleet.device({ id, functions: { wipe: rpc({ handler: () => ++runs }) } });
  const [client] = fleet.clients;
  const refusals = [
    ["device().function(wipe)", {}, "invalid_selector"],
    ["device(guard-*)", {}, "invalid_invoke_scope"],
    ["function(wipe", {}, "selector_parse_error"],
    ["function(wype)", {}, "no_match"],
    ["function(wipe)", { where: "battery >" }, "invalid_predicate"],
    ["function(wipe)", { onLate: "maybe" }, "invalid_on_late"],
    ["function(wipe)", { minTargets: 3 }, "no_match"],
    ["function(wipe)", { maxTargets: 1 }, "limit_exceeded"],
    ["function(wipe)", { fireInMs: 10, maxConcurrency: 1 }, "invalid_argument"],
  ] as const;
  for (const [selector, options, code] of refusals) {
    await expect(client.broadcast(selector, {}, options)).rejects.toMatchObject({ code });
    await expect(client.invokeMany(selector, {}, options)).rejects.toMatchObject({ code });
  }
  await expect(client.invoke("function(wipe)")).rejects.toMatchObject({ code: "ambiguous_match" });
  expect(await client.broadcast("function(wipe)", {}, { dryRun: true })).toMatchObject({
    candidates: 2,
    dry_run: true,
  });

  // Calls to one device arrive in order, so anything sent above would have run before these.
  expect((await client.invokeMany("function(wipe)")).results.map(({ result }) => result).sort()).toEqual([1, 2]);
});

test("results larger than a NATS message cross dispatchers, and more than fits in memory is read back whole", async () => {
  const big = (id) => id.repeat(600_000);
  const ids = ["bulk-1", "bulk-2", "bulk-3", "bulk-4", "bulk-5", "bulk-6"];
  for (const id of ids) await fleet.device({ id, functions: { dump: rpc({ handler: () => big(id) }) } }, 1);
  const [client] = fleet.clients;
  expect((await client.invoke("device(bulk-1).function(dump)")).result === big("bulk-1")).toBe(true);
  const { correlation_id } = await client.broadcast("function(dump)");
  const { replies } = await client.awaitReplies(correlation_id, { timeoutMs: Infinity });
  expect(replies.filter(({ device_id, result }) => result === big(device_id)).map((row) => row.device_id)).toEqual(ids);
});

test("a second device with the same id takes over, on another dispatcher too, and the first is told", async () => {
  const twin = (name) => ({ id: "twin", functions: { who: rpc({ handler: () => name }) } });
  const first = await fleet.device(twin("first"), 0);
  await fleet.device(twin("second"), 1);
  expect(await first.closed).toMatchObject({ code: "conflict" });
  for (const client of fleet.clients) expect(await client.invoke("function(who)")).toMatchObject({ result: "second" });
});

test("services stop cleanly, and know the fleet when they start again", async () => {
  await fleet.device({ id: "old-hand", functions: { wave: rpc({ handler: () => "hi" }) } }, 0);
  await (await fleet.device({ id: "retired" }, 1)).stop();
  const { dispatchers, registries } = fleet.cluster;
  expect([await dispatchers[1].kill("SIGTERM"), await registries[0].kill("SIGTERM")]).toEqual([0, 0]);
  await Promise.all([dispatchers[1].start(), registries[0].start()]);
  expect(await fleet.clients[1].invoke("function(wave)")).toMatchObject({ result: "hi" });
  expect(await fleet.clients[1].getDeviceStatus("retired")).toMatchObject({ online: false });
});
