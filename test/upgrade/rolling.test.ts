// Replaces the previous release's services one at a time, as Kubernetes does, while clients and devices of both builds work.
import { afterEach, expect, test } from "@jest/globals";
import type { Fleet } from "fleetcall";
import { startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";
import { startBalancer } from "./balancer.ts";
import { current, previous } from "./builds.ts";
import { Runs, startAgents, startThinDevice } from "./devices.ts";
import { Load } from "./load.ts";

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

const sdks = await Promise.all([previous.load("."), current.load(".")]);

test.each([
  ["registry", "dispatcher", "dispatcher"],
  ["dispatcher", "registry", "dispatcher"],
  ["dispatcher", "dispatcher", "registry"],
])(
  "an upgrade of the %s, the %s and the %s keeps every promise",
  async (...order) => {
    const cluster = await startCluster({ main: previous.main, dispatchers: 2 });
    cleanups.push(cluster.stop);
    const serving = { dispatcher: [...cluster.dispatchers], registry: [...cluster.registries] };
    const balancer = await startBalancer(() => serving.dispatcher.map(({ url }) => url));
    cleanups.push(balancer.close);
    const endpoint = { url: balancer.url, token: cluster.token };

    // New clients after each change, so that every dispatcher has some of each build.
    let clients: Fleet[] = [];
    let turn = 0;
    const connectClients = async () => {
      const connected: Fleet[] = [];
      for (const { connect } of sdks.flatMap((sdk) => serving.dispatcher.map(() => sdk))) {
        const client = connected[connected.push(connect(endpoint)) - 1];
        cleanups.push(() => client.close());
        await client.access.whoami();
      }
      clients = connected;
    };
    const client = () => clients[turn++ % clients.length];
    await connectClients();

    const runs = new Runs();
    const agents = await startAgents(runs, endpoint);
    cleanups.push(...agents.map((agent) => () => agent.stop()), await startThinDevice(runs, endpoint));

    // What the release begins, the current build must finish.
    const [old] = clients;
    const { startDevice, rpc } = await previous.load("./edge");
    const away = { id: "away", functions: { park: rpc({ handler: () => runs.note("away", "queued") }) } };
    await (await startDevice(away, endpoint)).stop();
    await until("a device is offline", async () => !(await old.getDeviceStatus("away")).online);
    const queued = await old.broadcast("function(park)", {}, { queueForMs: 3_600_000 });
    const { schedule_id } = await old.schedules.create(
      "device(old-http2).function(work)",
      { call: "tick" },
      { everyMs: 250 },
    );
    const ticks = old.subscribe("event(tick)");
    await ticks.ready;
    const heard: string[] = [];
    const hearing = (async () => {
      for await (const { device_id, payload } of ticks) heard.push(`${device_id} ${payload.count}`);
    })().catch((error) => heard.push(error.message));
    const emitted: string[] = [];
    const emitting = setInterval(() => {
      for (const agent of agents) agent.emit("tick", { count: emitted.push(`${agent.id} ${emitted.length + 1}`) });
    }, 100);
    cleanups.push(() => clearInterval(emitting));

    const load = new Load(
      client,
      agents.map(({ id }) => id),
    );
    cleanups.push(() => load.stop());
    for (const role of order) {
      serving[role].push(await cluster.add(role, {}, current.main));
      await connectClients();
      await load.round();
      expect(await serving[role].shift().kill("SIGTERM")).toBe(0);
      await connectClients();
      await load.round();
    }
    await load.stop();
    clearInterval(emitting);
    const schedule = await client().schedules.cancel(schedule_id);

    expect([...load.faults, ...load.untruths(runs)]).toEqual([]);
    expect([...runs].filter(([name, count]) => count > 1 && name !== "old-http2 tick")).toEqual([]);
    await until("each of the schedule's ticks has run", () => runs.of("old-http2", "tick") >= schedule.runs);
    expect(runs.of("old-http2", "tick")).toBe(schedule.runs);

    await until("the last event is heard", () => emitted.slice(-agents.length).every((event) => heard.includes(event)));
    ticks.close();
    await hearing;
    expect(heard.toSorted()).toEqual(emitted.toSorted());

    const back = await startDevice(away, endpoint);
    cleanups.push(() => back.stop());
    expect((await old.awaitReplies(queued.correlation_id, { timeoutMs: 30_000 })).counts).toEqual({ succeeded: 1 });
    expect(runs.of("away", "queued")).toBe(1);
  },
  300_000,
);
