// Keys, cancellations, lists, and calls that wait.
import { expect, test } from "@jest/globals";
import { startDevice } from "fleetcall/edge";
import { breakFirst } from "../../support/nats-proxy.ts";
import { startThinDevice } from "../../support/thin-device.ts";
import { codeOf } from "../../support/tokens.ts";
import { until } from "../../support/until.ts";
import { WRITES } from "../subjects.ts";
import { overhear, restartServices, useSystems } from "./system.ts";

const startSystem = useSystems();

function counter(id = "press") {
  const runs: unknown[] = [];
  return { runs, definition: { id, functions: { stamp: { handler: (params) => runs.push(params) } } } };
}

test("a key compares params by value", async () => {
  const { fleet, attach, urls } = await startSystem();
  const { runs, definition } = counter();
  await attach(definition, { url: urls });
  const call = (params: object) => fleet.invoke("function(stamp)", params, { idempotencyKey: "key" });
  expect(await call({ a: 1, b: { c: 2, d: [3, 4] } })).toMatchObject({ result: 1 });
  expect(await call({ b: { d: [3, 4], c: 2 }, a: 1 })).toMatchObject({ result: 1 });
  expect(await codeOf(call({ a: 1, b: { c: 2, d: [4, 3] } }))).toBe("conflict");
  expect(runs).toHaveLength(1);
});

test("a key that is used again after its operation expired shows none of the old outcomes", async () => {
  const { fleet, attach, urls } = await startSystem({ env: { FLEETCALL_KEEP_OPERATIONS: "2s" } });
  const ends: ((value: string) => void)[] = [];
  await attach(
    { id: "press", functions: { stamp: { handler: () => new Promise((end) => ends.push(end)) } } },
    { url: urls },
  );
  const call = () => fleet.broadcast("function(stamp)", {}, { idempotencyKey: "key", timeoutMs: 1000 });
  const { correlation_id } = await call();
  await until("it has expired", async () => (await codeOf(fleet.getOperation(correlation_id))) === "not_found");
  await call();
  await until("it runs again", () => ends.length === 2);
  ends[0]("old");
  ends[1]("new");
  const reply = await until("it is answered", async () => (await fleet.awaitReplies(correlation_id)).replies[0]);
  expect(reply).toMatchObject({ result: "new" });
});

test("a dispatcher that was cut off during a cancellation passes it on when it is back", async () => {
  const { fleet, attach, urls, links, connect } = await startSystem({ dispatchers: 2 });
  const { runs, definition } = counter();
  await attach(definition, { url: urls[1] });
  const { correlation_id } = await fleet.broadcast("function(stamp)", {}, { fireInMs: 600_000 });
  // This follows the held call on the device's stream.
  await fleet.invoke("function(stamp)");
  const breaking = breakFirst([links[1]], { subject: WRITES.audit, when: "before", how: "cut" }, 20_000);
  await connect(urls[1]).invoke("function(stamp)");
  const broken = await breaking;
  expect((await fleet.cancel(correlation_id)).counts).toEqual({ pending: 1 });
  broken.heal();
  expect((await fleet.awaitReplies(correlation_id, { timeoutMs: 30_000 })).counts).toEqual({ cancelled: 1 });
  expect(runs).toHaveLength(2);
});

test("listing and cancelling read no results", async () => {
  const system = await startSystem();
  const { fleet, attach, urls } = system;
  const functions = { snap: { handler: () => "x".repeat(500_000) } };
  await Promise.all([0, 1, 2, 3].map((at) => attach({ id: `cam-${at}`, functions }, { url: urls })));
  const { correlation_id } = await fleet.invokeMany("function(snap)");
  await restartServices(system, "SIGTERM");
  const { heard, flush } = await overhear(system, ">");
  expect((await fleet.operations()).operations).toMatchObject([{ counts: { succeeded: 4 } }]);
  expect((await fleet.cancel(correlation_id)).counts).toEqual({ succeeded: 4 });
  await flush();
  const largest = () => Math.max(...heard.map(({ bytes }) => bytes));
  expect(largest()).toBeLessThan(100_000);
  await fleet.awaitReplies(correlation_id);
  await flush();
  expect(largest()).toBeGreaterThan(500_000);
});

test("a tenant's list is whole behind thousands of another's operations", async () => {
  const system = await startSystem();
  const { fleet, attach, urls } = system;
  const { token, client } = await system.as("boss", { role: "admin", tenant: "quiet" });
  const device = await startDevice(counter().definition, { url: urls, token });
  system.onStop(() => device.stop());
  await attach(counter().definition, { url: urls });
  const own = [];
  for (let round = 0; round < 3; round++) {
    own.unshift((await client.broadcast("function(stamp)")).correlation_id);
    for (let batch = 0; batch < 20; batch++)
      await Promise.all(Array.from({ length: 50 }, () => fleet.broadcast("function(stamp)")));
  }
  expect((await client.operations()).operations.map(({ correlation_id }) => correlation_id)).toEqual(own);
});

test("queued calls read nothing while they wait, and run once when their device returns after a crash", async () => {
  const system = await startSystem();
  const { fleet, attach, urls } = system;
  const { runs, definition } = counter();
  await (await attach(definition, { url: urls })).stop();
  const queue = (_, number: number) => fleet.broadcast("function(stamp)", { number }, { queueForMs: 600_000 });
  const queued = await Promise.all(Array.from({ length: 50 }, queue));
  const { heard } = await overhear(system, ">");
  const count = (part: string) => heard.filter(({ subject }) => subject.includes(part)).length;
  // Two services each send a lease a second, so this is three seconds.
  const isQuiet = async () => {
    heard.length = 0;
    await until("six leases have passed", () => count("lease") >= 6);
    return count("MSG.GET.fleetcall_operation") === 0;
  };
  await until("no operation is read", isQuiet);

  await restartServices(system, "SIGKILL");
  await attach(definition, { url: urls });
  for (const { correlation_id } of queued)
    expect((await fleet.awaitReplies(correlation_id, { timeoutMs: 30_000 })).counts).toEqual({ succeeded: 1 });
  expect(runs).toHaveLength(50);
});

test.each(["SIGTERM", "SIGKILL"] as const)("a call that is held for a thin device outlasts %s", async (signal) => {
  const system = await startSystem({ registries: 0 });
  const { fleet, urls, cluster } = system;
  const thin = await startThinDevice("thin", urls, cluster.token);
  system.onStop(() => thin.stop());
  const fireAtMs = Date.now() + 15_000;
  const timing = { fireAt: new Date(fireAtMs), onLate: "fire" } as const;
  const { correlation_id } = await fleet.broadcast("function(work)", {}, timing);
  await restartServices(system, signal);
  expect((await fleet.awaitReplies(correlation_id, { timeoutMs: 50_000 })).counts).toEqual({ succeeded: 1 });
  expect(thin.calledAtMs).toHaveLength(1);
  expect(thin.calledAtMs[0]).toBeGreaterThanOrEqual(fireAtMs - 5);
});
