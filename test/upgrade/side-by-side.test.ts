// What services of this build hold back while those of release 0.1.0 run beside them. The tests go in order.
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { connect, type Fleet, type Subscription } from "fleetcall";
import { rpc, startDevice } from "fleetcall/edge";
import { fleetTools } from "fleetcall/tools";
import { runCli } from "../support/cli.ts";
import { type Cluster, type Service, startCluster } from "../support/cluster.ts";
import { freePort } from "../support/ports.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { startBalancer } from "./balancer.ts";
import { current, released } from "./builds.ts";
import { Runs, startAgent, startThinDevice, THIN } from "./devices.ts";

const [first] = released;
const runs = new Runs();
const cleanups: (() => unknown)[] = [];
let cluster: Cluster;
let dispatcher: Service, registry: Service;
let metricsUrl: string;
/** Today's client, on the dispatcher and the registry of one build. */
let viaOld: Fleet, viaNew: Fleet;
let onNew;

const outdated = async () =>
  Number(/^fleetcall_outdated_services (\d+)$/m.exec(await (await fetch(metricsUrl)).text())[1]);
const work = (fleet: Fleet, id: string, call: string) => fleet.invoke(`device(${id}).function(work)`, { call });

beforeAll(async () => {
  cluster = await startCluster({ main: first.main });
  cleanups.push(cluster.stop);
  const [{ url: oldRegistry }] = cluster.registries;
  await cluster.dispatchers[0].kill("SIGTERM");
  cluster.dispatchers[0] = await cluster.add("dispatcher", { FLEETCALL_REGISTRY_URL: oldRegistry });
  registry = await cluster.add("registry", {}, current.main);
  const monitorPort = await freePort();
  metricsUrl = `http://127.0.0.1:${monitorPort}/metrics`;
  const settings = { FLEETCALL_REGISTRY_URL: registry.url, FLEETCALL_MONITOR_PORT: String(monitorPort) };
  dispatcher = await cluster.add("dispatcher", settings, current.main);
  const [oldUrl, newUrl, { token }] = [cluster.dispatchers[0].url, dispatcher.url, cluster];
  [viaOld, viaNew] = [connect({ url: oldUrl, token }), connect({ url: newUrl, token })];
  // This device moves to the new dispatcher when the old one goes.
  let url = oldUrl;
  const balancer = await startBalancer(() => [url]);
  const onOld = await startAgent(first, "on-old", runs, { url: balancer.url, token });
  url = newUrl;
  onNew = await startAgent(first, "on-new", runs, { url: newUrl, token });
  cleanups.push(balancer.close, ...[viaOld, viaNew].map((fleet) => () => fleet.close()));
  cleanups.push(() => Promise.all([onOld.stop(), onNew.stop()]));
}, 120_000);

afterAll(async () => {
  for (const cleanup of cleanups.reverse()) await cleanup();
});

test("a new service says that old ones are running", async () => {
  expect(await outdated()).toBe(2);
  expect(dispatcher.log).toContain("services of release 0.1.0 are running");
});

const HELD_BACK = {
  rule: () => viaNew.guards.addRule("no-dumps", "function(dump)", { effect: "deny" }),
  claim: () => viaNew.guards.claim("device(on-new)", { forMs: 60_000 }),
  label: () => viaNew.label("device(on-new)", { zone: "a" }),
  "sealed message": () => viaNew.messages.send("on-new", "Hello.", { sealed: true }),
};

test.each(Object.keys(HELD_BACK))("a %s is refused, since the old services would ignore it", async (name) => {
  await expect(HELD_BACK[name]()).rejects.toMatchObject({
    code: "conflict",
    message: expect.stringMatching(/release 0\.1\.0 are still running \(2\).*Nothing was changed/),
  });
  expect((await viaNew.guards.list()).guards).toEqual([]);
});

test("a sealed message that reaches an old registry is refused, and is not sent in the clear", async () => {
  expect(await codeOf(viaOld.messages.send("on-new", "tangerine", { sealed: true }))).toBe("not_found");
  expect(JSON.stringify(await viaOld.messages.history())).not.toContain("tangerine");
});

const FEEDS: Record<string, [(fleet: Fleet, since?: string) => Subscription<{ cursor: string }>, () => unknown]> = {
  events: [(fleet, since) => fleet.subscribe("event(tick)", { since }), () => onNew.emit("tick", {})],
  operations: [(fleet, since) => fleet.followOperations({ since }), () => viaNew.broadcast("function(dump)")],
  mail: [(fleet, since) => fleet.messages.followHistory({ since }), () => viaNew.messages.send("on-new", "Hello.")],
  audit: [(fleet, since) => fleet.access.audit({ since, follow: true }), () => viaNew.state.set("key", 1)],
};

test.each(Object.keys(FEEDS))("a reader of %s goes on at an old service from a new one's cursor", async (name) => {
  const [open, write] = FEEDS[name];
  const feed = open(viaNew, name === "audit" ? (await collect(viaNew.access.audit())).at(-1).cursor : undefined);
  await feed.ready;
  await write();
  await write();
  const [one, next] = await collect(feed, 2);
  const [read] = await collect(open(viaOld, one.cursor), 1);
  const identity = ({ ts, correlation_id, message_id }: Record<string, unknown>) => ({
    ts,
    correlation_id,
    message_id,
  });
  expect(identity(read)).toEqual(identity(next));
});

test("both builds agree on a timed call whose thin device has left", async () => {
  const stopThin = await startThinDevice(runs, { url: dispatcher.url, token: cluster.token });
  const options = { fireInMs: 3000, timeoutMs: 3000 };
  const started = viaNew.broadcast(`device(${THIN}).function(work)`, { call: "timed" }, options);
  const { correlation_id } = await started.finally(stopThin);
  const read = async (fleet: Fleet) => (await fleet.awaitReplies(correlation_id, { timeoutMs: 40_000 })).counts;
  expect(await read(viaOld)).toEqual(await read(viaNew));
});

test("a token that one build makes or revokes counts at once on the other", async () => {
  const check = async (name: string, maker: Fleet, url: string) => {
    const holder = connect({ url, token: (await maker.access.createToken(name, { role: "agent" })).token });
    const before = await codeOf(work(holder, "on-new", name));
    await maker.access.revokeToken(name);
    expect([before, await codeOf(work(holder, "on-new", name))]).toEqual(["ok", "unauthenticated"]);
    await holder.close();
  };
  await Promise.all([check("ann", viaOld, dispatcher.url), check("bo", viaNew, cluster.dispatchers[0].url)]);
});

test("a stop that meets an old dispatcher calls the stop functions, and says that nothing latched", async () => {
  await expect(viaOld.estop("device(kind:agent)")).rejects.toThrow(/No stop was latched.* 2 of 2 confirmed/);
  expect([runs.of("on-old", ""), runs.of("on-new", "")].map(Boolean)).toEqual([true, true]);
});

test("through an old dispatcher, each stop function runs once, and the tool's answer counts them", async () => {
  const ran = [];
  const stop = (name: string) => rpc({ labels: { safety: "stop" }, handler: () => ran.push(name) });
  const definition = { id: "both", functions: { estop: stop("estop"), halt: stop("halt") } };
  const device = await startDevice(definition, { url: cluster.dispatchers[0].url, token: cluster.token });
  const tool = fleetTools(viaOld).find(({ name }) => name === "estop");
  const answer = await tool.execute({ selector: "device(both)" }).finally(() => device.stop());
  expect(ran.sort()).toEqual(["estop", "halt"]);
  expect(answer).toMatchObject({
    ...{ guard_id: null, confirmed: false, matched: 2, succeeded: 2, counts: { succeeded: 2 } },
    correlation_id: expect.any(String),
    error: { code: "conflict", message: expect.stringContaining("1 of 1 confirmed") },
  });
  expect(JSON.stringify(answer)).not.toContain("still be moving");
});

test("a stop does not fall back where the method is missing for another reason", async () => {
  const misled = connect({ url: registry.url, token: cluster.token });
  const error = await misled.estop("device(on-new)").catch((thrown) => thrown);
  await misled.close();
  expect(error).toMatchObject({ code: "not_found", message: expect.stringContaining("GuardService/Estop") });
});

test("a stop reaches every device, and does not pass for a latch that holds everywhere", async () => {
  runs.clear();
  const flags = ["--url", dispatcher.url, "--token", cluster.token, "--json"];
  const { code, stdout } = await runCli(["estop", "device(kind:agent)", ...flags]);
  const { error, ...result } = JSON.parse(stdout);
  const [{ guard_id }] = (await viaNew.guards.list()).guards;
  expect([code, result]).toMatchObject([1, { guard_id, confirmed: false, stored: true, matched: 2, succeeded: 2 }]);
  expect(error.message).toMatch(/stands, but dispatchers of release 0\.1\.0 are still running \(1\) and ignore it/);
  expect((await viaNew.awaitReplies(result.correlation_id)).counts).toEqual({ succeeded: 2 });
  expect([runs.of("on-old", ""), runs.of("on-new", "")].map(Boolean)).toEqual([true, true]);

  // Only a call that no new dispatcher sees gets past it.
  const calls = [work(viaNew, "on-new", "1"), work(viaNew, "on-old", "2"), work(viaOld, "on-new", "3")];
  expect(await Promise.all(calls)).toMatchObject(calls.map(() => ({ outcome: "denied" })));
  expect(await work(viaOld, "on-old", "4")).toMatchObject({ success: true });
});

test("no further old service can start while the stop stands", async () => {
  const refusal = await until("an old dispatcher is refused", () =>
    cluster.add("dispatcher").then(
      (started) => started.kill("SIGTERM").then(() => undefined),
      (error) => error.message,
    ),
  );
  expect(refusal).toContain("is stored in format 2, and this release reads up to 1. Upgrade fleetcall.");
  expect((await viaNew.access.listTokens({ includeEnded: true })).tokens.map(({ name }) => name)).not.toContain(
    "barrier",
  );
});

test("once the old services have gone, the stop holds everywhere and nothing is held back", async () => {
  const stopsBefore = runs.of("on-old", "");
  // One ends as it should, and one dies.
  await Promise.all([cluster.dispatchers[0].kill("SIGTERM"), cluster.registries[0].kill()]);
  await until("the device that has moved is stopped again", () => runs.of("on-old", "") > stopsBefore);
  expect(await work(viaNew, "on-old", "5")).toMatchObject({ outcome: "denied" });
  await until("no old service is heard", async () => (await outdated()) === 0);
  expect(await viaNew.estop("device(kind:agent)")).toMatchObject({ confirmed: true });
  for (const make of Object.values(HELD_BACK))
    await until("it is taken", async () => (await codeOf(make())) !== "conflict");
  expect((await viaNew.guards.list()).guards.map(({ kind }) => kind).sort()).toEqual(["claim", "rule", "stop", "stop"]);
});
