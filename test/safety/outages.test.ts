// Stops through restarts, and while parts of the control plane are away.
import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, beforeEach, expect, jest, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { type DeviceDefinition, startDevice } from "fleetcall/edge";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { startNatsProxy } from "../support/nats-proxy.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { DAY_MS, endsOf, robotDefinition } from "./robots.ts";

jest.setTimeout(90_000);
let cluster: Cluster;
let fleet: Fleet;
let cleanups: (() => unknown)[];

function clientOf(url: string, token = cluster.token): Fleet {
  const client = connect({ url, token });
  cleanups.push(() => client.close());
  return client;
}

beforeEach(async () => {
  cluster = await startCluster();
  cleanups = [() => cluster.stop()];
  fleet = clientOf(cluster.url);
});
afterEach(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

async function robot(id: string, url: string | string[] = cluster.url, more: Partial<DeviceDefinition> = {}) {
  const log: string[] = [];
  const device = await startDevice(robotDefinition(id, log, more), {
    url,
    token: cluster.token,
    onConnection() {},
    onError() {},
  });
  cleanups.push(() => device.stop());
  return { log, device };
}

async function proxyTo(url: string) {
  const proxy = await startFlakyProxy(url);
  cleanups.push(proxy.stop);
  return proxy;
}

const services = () => [...cluster.dispatchers, ...cluster.registries];
const answers = (id: string, client = fleet) =>
  until(
    `${id} answers`,
    async () => (await client.invoke(`device(${id}).function(position)`).catch(() => undefined))?.success,
  );
const moveOf = async (id: string, client = fleet) =>
  (await client.invoke(`device(${id}).function(move)`)).error?.code ?? "ran";

async function killEverything(): Promise<void> {
  await Promise.all([...services(), ...cluster.nats.nodes].map((each) => each.kill()));
  await cluster.nats.start();
  await Promise.all(services().map((each) => each.start()));
}

test("stops, claims, rules and waiting approvals outlast a restart of everything", async () => {
  const [stopped] = await Promise.all(
    ["stopped", "claimed", "ruled", "asked"].map((id) => robot(id, cluster.url, { labels: { was: id } })),
  );
  const agent = clientOf(cluster.url, (await fleet.access.createToken("agent", { role: "agent" })).token);
  await agent.estop("device(was:stopped)");
  await stopped.device.stop();
  await agent.guards.claim("device(claimed)", { forMs: DAY_MS });
  await fleet.guards.addRule("no", "device(ruled).function(move)", { effect: "deny" });
  await fleet.guards.addRule("ask", "device(asked).function(move)", { effect: "ask" });
  const { correlation_id } = await agent.invoke("device(asked).function(move)");
  await killEverything();
  const relabelled = await robot("stopped");
  for (const id of ["claimed", "ruled", "asked"]) await answers(id);
  expect([await moveOf("stopped"), await moveOf("claimed"), await moveOf("ruled")]).toEqual([
    "stopped",
    "claimed",
    "rule_denied",
  ]);
  expect(await until("its stop function has run", () => relabelled.log[0])).toBe("estop");
  await fleet.approvals.approve(correlation_id);
  expect(await endsOf(fleet, correlation_id)).toEqual(["succeeded"]);
});

test("with the registry and storage both down, a stop takes effect, says so, and is stored later", async () => {
  const { log } = await robot("arm");
  await Promise.all([cluster.registries[0].kill(), cluster.nats.nodes[0].kill()]);
  expect(await fleet.broadcast("function(estop)")).toMatchObject({ candidates: 1, stored: false });
  const stop = await fleet.estop("device(*)");
  expect([stop, log]).toMatchObject([{ confirmed: true, stored: false }, ["estop", "estop"]]);
  expect(await moveOf("arm")).toBe("stopped");
  expect(await codeOf(fleet.guards.release(stop.guard_id))).toBe("connection_error");
  await cluster.nats.start();
  await until("it is stored", async () => (await fleet.guards.list()).guards[0].stored);
  await killEverything();
  expect((await fleet.guards.list()).guards).toMatchObject([{ guard_id: stop.guard_id, selector: "device(*)" }]);
});

test("a stop that was never stored is brought back by the device that kept it, and can be released", async () => {
  const { log } = await robot("arm");
  await cluster.nats.nodes[0].kill();
  const { guard_id } = await fleet.estop("device(*)");
  await killEverything();
  await answers("arm");
  expect([await moveOf("arm"), log]).toEqual(["stopped", ["estop"]]);
  expect((await fleet.guards.list()).guards).toMatchObject([{ guard_id, selector: "", device_ids: ["arm"] }]);
  await fleet.guards.release(guard_id);
  expect(await moveOf("arm")).toBe("ran");
});

test("a dispatcher that was cut off stops its devices when it is back, and a latched device stays stopped on it meanwhile", async () => {
  const link = await startNatsProxy(cluster.nats.urls);
  cleanups.push(link.stop);
  const far = await cluster.add("dispatcher", { FLEETCALL_NATS_URL: link.urls.join() });
  const [near, way] = [await proxyTo(cluster.url), await proxyTo(far.url)];
  way.refuse(true);
  const [beyond] = [await robot("beyond", far.url), await robot("mover", [near.url, way.url])];
  const broken = new Promise<{ heal(): void }>((resolve) =>
    link.arm({ subject: "fleetcall", when: "before", how: "cut" }, resolve),
  );
  const { heal } = await broken;
  const stop = await fleet.estop("device(*)", { timeoutMs: 1000 });
  expect(stop.results).toMatchObject([{ device_id: "mover" }]);
  way.refuse(false);
  near.refuse(true);
  const farClient = clientOf(far.url);
  await answers("mover", farClient);
  expect(await moveOf("mover", farClient)).toBe("stopped");
  heal();
  await until("it has been stopped", () => beyond.log.includes("estop"));
  expect((await farClient.guards.list()).guards).toMatchObject([
    { guard_id: stop.guard_id, selector: "device(*)", by: "admin" },
  ]);
});

test("a stop does not wait for a frozen registry to hear that its device is back", async () => {
  const proxy = await proxyTo(cluster.url);
  const order: string[] = [];
  const online = ({ state }) => void order.push(state);
  const device = await startDevice(robotDefinition("arm", order), {
    url: proxy.url,
    token: cluster.token,
    onConnection: online,
    onError() {},
  });
  cleanups.push(() => device.stop());
  await cluster.registries[0].kill("SIGSTOP");
  proxy.cut();
  await until("it is away", () => order.includes("offline"));
  // A second device is welcomed only when the wait for the registry is over, and it began to wait first.
  const witness = robot("witness").then(() => order.push("witness"));
  await until("the stop has run", async () => (await fleet.invoke("device(arm).function(estop)")).success);
  await witness;
  await cluster.registries[0].kill("SIGCONT");
  expect(order.indexOf("estop")).toBeLessThan(order.indexOf("witness"));
});

test("a failsafe stops a device that hears nothing, once, and is reported when it is back", async () => {
  const proxy = await proxyTo(cluster.url);
  const afterMs = 2000;
  const { log } = await robot("arm", proxy.url, { failsafe: { afterMs } });
  const held = await fleet.broadcast("device(arm).function(move)", {}, { fireInMs: DAY_MS });
  const driving = await fleet.broadcast("device(arm).function(drive)");
  const events = fleet.subscribe("event(failsafe_triggered)");
  await events.ready;
  // The usual heartbeat is slower than this, so a quiet device has to beat faster.
  await sleep(1.5 * afterMs);
  expect(log).toEqual(["drive"]);
  proxy.deafen();
  await until("it has stopped itself", () => log.includes("estop"));
  proxy.cut();
  expect(await collect(events, 1)).toMatchObject([{ device_id: "arm", payload: { after_ms: afterMs, stopped: true } }]);
  expect([await endsOf(fleet, held.correlation_id), await endsOf(fleet, driving.correlation_id)]).toEqual([
    ["cancelled cancelled"],
    ["failed cancelled"],
  ]);
  await answers("arm");
  expect(await moveOf("arm")).toBe("ran");
  expect(log.toSorted()).toEqual(["aborted", "drive", "estop", "move 500"]);
});
