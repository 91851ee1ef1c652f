// Rollouts, queues, idempotency keys and cancel.
import { once } from "node:events";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { deferred } from "../../core/deferred.ts";
import { runCli } from "../support/cli.ts";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2 });
const cli = (...args: string[]) => runCli([...args, "--url", fleet.cluster.url, "--token", fleet.cluster.token]);
const never = (signal: AbortSignal) => once(signal, "abort").then(() => signal.throwIfAborted());

/** Starts devices NAME-0, NAME-1… with the function NAME, and gives the serials of those that have started it. */
async function devices(
  name: string,
  count: number,
  handler: (serial: number, signal: AbortSignal) => unknown,
  at?: number,
) {
  const started: number[] = [];
  const start = (serial: number) => {
    const functions = { [name]: rpc({ handler: (_, { signal }) => (started.push(serial), handler(serial, signal)) }) };
    return fleet.device({ id: `${name}-${serial}`, functions }, at ?? serial % 2);
  };
  return { started, all: await Promise.all(Array.from({ length: count }, (_, serial) => start(serial))), start };
}

test.each([
  ["throws", "failed", () => Promise.reject(new Error("bricked"))],
  ["stalls", "unknown", (_, signal) => never(signal)],
])("a rollout of ten whose first device %s leaves nine cancelled, and exits 3", async (name, outcome, handler) => {
  const { started } = await devices(name, 10, handler);
  const flags = ["--max-concurrency", "1", "--max-failures", "0", "--timeout", outcome === "unknown" ? "1s" : "30s"];
  const { code, stdout } = await cli("invoke-many", `function(${name})`, ...flags);
  expect([code, JSON.parse(stdout)]).toMatchObject([3, { halted: true, counts: { [outcome]: 1, cancelled: 9 } }]);
  expect(started).toEqual([0]);
});

test("a rollout starts with one, keeps to its share, and goes on when its dispatcher is killed", async () => {
  const gates = Array.from({ length: 10 }, () => deferred());
  const { started } = await devices("update", 10, (serial) => gates[serial].promise, 0);
  const options = { maxConcurrency: "30%", maxFailures: 1 } as const;
  const { correlation_id } = await fleet.clients[1].broadcast("function(update)", {}, options);
  const hasStarted = async (count: number) => {
    await until(`${count} have started`, () => started.length >= count);
    await fleet.clients[0].awaitReplies(correlation_id, { timeoutMs: 0 });
    expect(started).toHaveLength(count);
  };
  await hasStarted(1);
  gates[0].resolve();
  await hasStarted(4);
  await fleet.cluster.dispatchers[1].kill();
  for (const gate of gates) gate.resolve();
  const { counts } = await fleet.clients[0].awaitReplies(correlation_id, { timeoutMs: 45_000 });
  await fleet.cluster.dispatchers[1].start();
  expect([counts, started.toSorted()]).toEqual([{ succeeded: 10 }, [...gates.keys()]]);
});

test("a late answer replaces unknown, and comes as a new row after the cursor", async () => {
  const gate = deferred<string>();
  await devices("slow", 1, () => gate.promise);
  const [, client] = fleet.clients;
  const { correlation_id } = await client.broadcast("function(slow)", {}, { timeoutMs: 1000 });
  const { counts, next_cursor: cursor } = await client.awaitReplies(correlation_id);
  expect(counts).toEqual({ unknown: 1 });
  gate.resolve("at last");
  const later = await until("it is stored", async () => {
    const result = await client.awaitReplies(correlation_id, { cursor });
    return result.replies.length > 0 && result;
  });
  expect(later).toMatchObject({ counts: { succeeded: 1 }, replies: [{ result: "at last" }], others: [] });
});

test("the same key gives the first operation back through any dispatcher, and other arguments conflict", async () => {
  const { started } = await devices("pay", 1, () => Math.random());
  const race = (call) => Promise.all(fleet.clients.map(call));
  const ids = await race(
    async (client) => (await client.broadcast("function(pay)", {}, { idempotencyKey: "a" })).correlation_id,
  );
  expect(ids[1]).toBe(ids[0]);
  await fleet.clients[0].awaitReplies(ids[0]);
  for (const [idempotencyKey, call] of [
    ["b", "invoke"],
    ["c", "invokeMany"],
  ]) {
    const [one, other] = await race((client) => client[call]("function(pay)", {}, { idempotencyKey }));
    expect(other).toEqual(one);
  }
  const { code, stdout } = await cli("broadcast", "function(pay)", "--idempotency-key", "a", "--param", "sum=2");
  expect([code, JSON.parse(stdout).error.code, started.length]).toEqual([1, "conflict", 3]);
});

test("a held call is cancelled only once its device confirms that, and operations lists it", async () => {
  const [client] = fleet.clients;
  const proxy = await startFlakyProxy(fleet.cluster.url);
  let runs = 0;
  const functions = { fire: rpc({ handler: () => ++runs }), ping: rpc({ handler() {} }) };
  await fleet.device({ id: "near", functions });
  await fleet.device({ id: "far", functions }, 0, { url: proxy.url });
  const { correlation_id } = await client.broadcast("function(fire)", {}, { fireInMs: 600_000 });
  await client.invokeMany("function(ping)");
  proxy.deafen();
  await client.cancel(correlation_id);
  const counts = async () =>
    (await client.operations()).operations.find((each) => each.correlation_id === correlation_id).counts;
  await until("the near one has confirmed", async () => (await counts()).cancelled);
  expect(await counts()).toEqual({ cancelled: 1, pending: 1 });
  proxy.cut();
  expect([(await client.awaitReplies(correlation_id, { timeoutMs: 30_000 })).counts, runs]).toEqual([
    { cancelled: 2 },
    0,
  ]);
  await proxy.stop();
});

test("a call is not sent again to a device that has restarted", async () => {
  const proxy = await startFlakyProxy(fleet.cluster.url);
  let runs = 0;
  const definition = { id: "reborn", functions: { once: rpc({ handler: () => ++runs }) } };
  await fleet.device(definition, 0, { url: proxy.url });
  proxy.mute();
  const { correlation_id } = await fleet.clients[0].broadcast("function(once)", {}, { timeoutMs: 2000 });
  await until("it has run", () => runs);
  await proxy.stop();
  await fleet.device(definition, 1);
  expect([(await fleet.clients[0].awaitReplies(correlation_id)).counts, runs]).toEqual([{ unknown: 1 }, 1]);
});

test("a queued call outlasts a restart of everything, and reaches only the device that returns in time", async () => {
  const { started, all, start } = await devices("queued", 2, () => "done");
  await Promise.all(all.map((device) => device.stop()));
  const queue = async (serial: number, time: string) =>
    JSON.parse((await cli("broadcast", `device(queued-${serial}).function(queued)`, "--queue-for", time)).stdout);
  const [patient, brief] = await Promise.all([queue(0, "5m"), queue(1, "2s")]);
  const { nats, dispatchers, registries } = fleet.cluster;
  await Promise.all([...dispatchers, ...registries, ...nats.nodes].map((each) => each.kill()));
  await Promise.all([...dispatchers, ...registries, ...nats.nodes].map((each) => each.start()));

  const countsOf = async ({ correlation_id }) =>
    (await fleet.clients[0].awaitReplies(correlation_id, { timeoutMs: 30_000 })).counts;
  expect(await countsOf(brief)).toEqual({ unreachable: 1 });
  await start(1);
  await start(0);
  expect([await countsOf(patient), await countsOf(brief), started]).toEqual([
    { succeeded: 1 },
    { unreachable: 1 },
    [0],
  ]);
});
