// The packages of Device Connect 0.2.5, as they are on PyPI, on a NATS server of their own that takes only JWTs.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect as connectNats, credsAuthenticator } from "@nats-io/transport-node";
import { afterAll, beforeAll, expect, jest, test } from "@jest/globals";
import { RawJson } from "fleetcall";
import { event, rpc } from "fleetcall/edge";
import { CLI_PATH, runCli } from "../../support/cli.ts";
import { useFleet } from "../../support/fleet.ts";
import { connectMcp } from "../../support/mcp.ts";
import { startNats } from "../../support/nats.ts";
import { makeOperator } from "../../support/nats-jwt.ts";
import { runProgram, usePrograms } from "../../support/programs.ts";
import { pythonEnvironment } from "../../support/python.ts";
import { scratchFolders } from "../../support/scratch.ts";
import { collect, useTokens } from "../../support/tokens.ts";
import { until } from "../../support/until.ts";

jest.setTimeout(180_000);
const fleet = useFleet();
const tokenFor = useTokens(fleet);
const start = usePrograms();
const home = scratchFolders()();
const HERE = "test/interop/device-connect";
const ALLOW = ["--allow", "device(siren.1).function([mark,sound])", "--allow", "device(siren.1).event(*)"];
const files = { nsc: join(home, "user.creds"), json: join(home, "user.creds.json") };
let python: string, nats, raw, bridge, theirEnv, ourEnv, valves;

const client = () => fleet.clients[0];
const online = async (selector: string) => (await client().discover(selector)).matched;
const theirs = (program: string, ...args: string[]) => runProgram(`${python}/${program}`, args, { env: theirEnv });
const startValves = (ttl: number, ...ids: string[]) =>
  start(`${python}/python`, [`${HERE}/devices.py`, String(ttl), ...ids], { env: theirEnv });
const report = async (id: string) => (await client().invoke(`device(${id}).function(report)`)).result;
const ask = async (subject: string, body) =>
  (
    await raw.request(
      `device-connect.default.${subject}`,
      typeof body === "string" ? body : JSON.stringify({ id: "1", ...body }),
      { timeout: 20_000 },
    )
  ).json();

async function startBridge(...flags: string[]) {
  await bridge?.stop();
  bridge = start(process.execPath, [CLI_PATH, "bridge", "device-connect", "--nats", nats.urls[0], ...flags], {
    env: ourEnv,
  });
  await bridge.printed(/"ready":true/);
}

async function startSiren() {
  const runs = [];
  const functions = {
    mark: rpc({ handler: (params, { caller }) => (runs.push(params), { by: caller.name }) }),
    sound: rpc({ handler: (_, { device }) => device.emit("alarm", { level: 3 }) }),
    melt: rpc({ handler: () => runs.push("melted") }),
  };
  const siren = await fleet.device({
    id: "siren.1",
    ephemeral: true,
    status: { volume: 7 },
    functions,
    events: { alarm: event() },
  });
  await fleet.device({ id: "vault", ephemeral: true, functions });
  return { runs, siren };
}

beforeAll(async () => {
  python = await pythonEnvironment("device-connect", "test/bench/device-connect/requirements.txt", { install: true });
  const { config, creds, jwt, seed } = makeOperator();
  nats = await startNats({ config });
  writeFileSync(files.nsc, creds);
  writeFileSync(files.json, JSON.stringify({ tenant: "default", nats: { urls: nats.urls, jwt, nkey_seed: seed } }));
  raw = await connectNats({ servers: nats.urls, authenticator: credsAuthenticator(Buffer.from(creds)) });
  theirEnv = {
    MESSAGING_BACKEND: "nats",
    NATS_URL: nats.urls[0],
    NATS_JWT: jwt,
    NATS_NKEY_SEED: seed,
    DEVICE_CONNECT_REGISTER_JITTER: "0",
  };
  ourEnv = { FLEETCALL_HOME: home, FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  await startBridge("--creds", files.nsc);
  valves = startValves(4, "valve-1", "valve.two");
  await valves.printed(/^ready/m, 60_000);
}, 900_000);
afterAll(async () => {
  await raw?.close();
  await nats?.stop();
});

test("the bridge needs to be told of a server, and its credentials", async () => {
  expect((await runCli(["bridge", "device-connect"], { env: ourEnv })).code).toBe(2);
  expect((await runCli(["bridge", "device-connect", "--nats", nats.urls[0]], { env: ourEnv })).stderr).toMatch(
    /Authorization/i,
  );
});

test("their devices are ordinary devices of ours", async () => {
  expect(await client().getDeviceStatus("valve.two")).toMatchObject({
    labels: { via: "device-connect", category: "valve", zone: ["north", "wet"], location: "plant/1", type: "valve" },
    identity: { manufacturer: "Example" },
    functions: expect.arrayContaining(["mark", "report"]),
    events: ["leaked"],
  });
  const leaks = client().subscribe("event(safety:critical)");
  await leaks.ready;
  await client().invoke("device(valve.two).function(pump)", { to: 50 });
  expect(await collect(leaks, 1)).toMatchObject([{ device_id: "valve.two", event: "leaked", payload: { litres: 50 } }]);
  await until(
    "heartbeats have brought both pressures",
    async () =>
      (await client().discover("device(*)", { where: "pressure == 50 || (pressure == 5 && device_id == 'valve-1')" }))
        .matched === 2,
  );

  const fireAt = new Date(Date.now() + 500);
  const { correlation_id } = await client().broadcast(
    "function(mark)",
    { tag: "timed" },
    { where: "pressure > 10", fireAt, onLate: "fire" },
  );
  const { replies, counts } = await client().awaitReplies(correlation_id);
  expect([counts, replies[0].result, replies[0].actually_fired_at * 1000 >= +fireAt - 1]).toEqual([
    { succeeded: 1, declined: 1 },
    { times: 1 },
    true,
  ]);
  expect(await client().invokeMany("function(jam)", {}, { maxFailures: 0 })).toMatchObject({
    counts: { failed: 1, cancelled: 1 },
    errors: [{ error: { message: expect.stringContaining("stuck fast") } }, {}],
  });
  const reader = await tokenFor("reader", {
    role: "agent",
    allow: ["device(via:device-connect).function(direction:read)"],
  });
  expect((await reader.client.invokeMany("function([mark,report])", {})).counts).toEqual({ succeeded: 2, denied: 2 });

  expect((await client().invoke("device(valve-1).function(odd)", new RawJson('{"value": 1.0}'))).result.type).toBe(
    "float",
  );
  const host = await connectMcp(fleet.cluster, "stdio");
  expect(
    (await host.call("invoke", { selector: "device(valve-1).function(odd)", params: { value: [] } })).answer.result,
  ).toEqual({ type: "list", nan: null, word: "NaN", big: 2n ** 63n + 1n });
  await host.close();
});

test("a call does not wait behind a slow one", async () => {
  const held = client().invoke("device(valve-1).function(hold)");
  await until("it holds", async () => (await report("valve-1")).runs.includes("held"));
  expect(await client().invoke("device(valve-1).function(release)")).toMatchObject({ success: true });
  expect(await held).toMatchObject({ result: "released" });
});

test("by default they are offered nothing of ours, and can take no id of ours", async () => {
  const { runs } = await startSiren();
  await (await fleet.device({ id: "asleep" })).stop();
  expect(
    (await ask("discovery", { method: "discovery/listDevices" })).result.devices.map(({ device_id }) => device_id),
  ).toEqual(["valve-1", "valve.two"]);
  await expect(ask("vault.cmd", { method: "mark", params: {} })).rejects.toThrow(/no responders/i);
  for (const device_id of ["vault", "asleep"]) {
    const params = { device_id, device_ttl: 15, capabilities: {}, identity: {}, status: {} };
    expect((await ask("registry", { method: "registerDevice", params })).error.message).toContain(
      "belongs to another device",
    );
  }
  expect(await client().invoke("device(vault).function(mark)")).toMatchObject({ result: { by: "admin" } });
  expect(runs).toEqual([{}]);
});

test("their agent tools, command lines and devices use both kinds, as far as the token allows", async () => {
  const { runs } = await startSiren();
  await startBridge("--creds", files.json, ...ALLOW);
  await until("their devices are back", async () => (await online("device(valve*)")) === 2);
  const since = new Date();
  const seen = JSON.parse(await theirs("python", `${HERE}/agent.py`));
  expect(seen.found.results.map(({ device_id }) => device_id)).toEqual(["siren_1", "valve-1", "valve.two"]);
  expect(seen.functions.results.map(({ name }) => name)).toEqual(["mark", "sound"]);
  expect(seen).toMatchObject({
    single: { result: { by: "device-connect-default" } },
    many: { succeeded: 3 },
    status: { status: { volume: 7 } },
  });
  expect(seen.replies).toContainEqual(expect.objectContaining({ device_id: "siren_1", success: true }));
  expect(seen.events).toMatchObject([{ method: "alarm", params: { level: 3 } }, { method: "leaked" }]);

  expect(await theirs("devctl", "list")).toMatch(/siren_1[^]*valve-1/);
  expect(await theirs("devctl", "discover", "device(siren*)")).toContain("siren_1");
  expect(await theirs("statectl", "invoke", "device(siren_1).function(mark)", "--param", "tag=statectl")).toContain(
    "device-connect-default",
  );
  expect(JSON.parse(await theirs("statectl", "broadcast", "function(mark)", "--param", "tag=shell")).candidates).toBe(
    3,
  );
  await until("that has run", () => runs.length === 5);
  const remote = (name: string) =>
    client().invoke("device(valve-1).function(ask)", { device: "siren_1", function: name });
  expect((await remote("mark")).result).toMatchObject({ result: { by: "device-connect-default" } });
  expect(JSON.stringify(await remote("melt"))).toContain("denied");

  expect(runs).toEqual(["single", "many", "all", "statectl", "shell", "remote"].map((tag) => ({ tag })));
  expect(await report("valve-1")).toEqual({ runs: ["held", "many", "all", "shell"], heard: [["siren_1", "alarm", 3]] });
  const stored = client().subscribe("event(*)", { since, onCaughtUp: () => stored.close() });
  expect((await collect(stored)).map(({ device_id, event }) => `${device_id} ${event}`).sort()).toEqual([
    "siren.1 alarm",
    "valve-1 leaked",
  ]);
});

test("a stop covers their devices, even through a restart of the bridge, and their calls to ours", async () => {
  const { runs } = await startSiren();
  const { guard_id } = await client().estop("device([valve-1,siren.1])");
  await startBridge("--creds", files.json, ...ALLOW);
  await until("their devices are back", async () => (await online("device(valve*)")) === 2);
  expect((await client().invoke("device(valve-1).function(mark)")).error).toMatchObject({ code: "stopped" });
  const refused = await until("ours is offered", () =>
    ask("siren_1.cmd", { method: "mark", params: {} }).catch(() => undefined),
  );
  expect([refused.error.message, runs]).toEqual([expect.stringContaining(guard_id), []]);
  await client().guards.release(guard_id);
  expect((await ask("siren_1.cmd", { method: "mark", params: {} })).error).toBeUndefined();
});

test("malformed traffic is refused with a reason, and the bridge goes on", async () => {
  const { runs } = await startSiren();
  await ask("discovery", { method: "discovery/getDevice", params: { device_id: "siren_1" } });
  const junk = [
    "",
    "{",
    "null",
    "[1]",
    '{"params": 7}',
    '{"id":1,"method":[],"params":null}',
    "[".repeat(100_000),
    Buffer.from([0xff, 0xfe]),
  ];
  for (const subject of [
    "registry",
    "discovery",
    "broadcast",
    "x.heartbeat",
    "valve-1.heartbeat",
    "valve-1.event.odd",
    "siren_1.cmd",
  ]) {
    for (const body of junk) raw.publish(`device-connect.default.${subject}`, body);
  }
  raw.publish(
    "device-connect.default.broadcast",
    '{"correlation_id":"br-1","function":"mark","params":{},"targets":[]}',
  );
  expect((await ask("registry", "{")).error.code).toBe(-32_602);
  expect((await ask("discovery", { method: "discovery/listDevices", params: { limit: -1 } })).error.code).toBe(-32_602);
  expect((await ask("siren_1.cmd", { method: "*", params: {} })).error.code).toBe(-32_601);
  for (const device_id of ["a.event", "a..b", "a b", "*"]) {
    expect(
      (
        await ask("registry", {
          method: "registerDevice",
          params: { device_id, device_ttl: 1, capabilities: {}, identity: {}, status: {} },
        })
      ).error.code,
    ).toBe(-32_602);
  }
  await bridge.printed(/never means everyone/);
  await bridge.printed(/cannot be told apart/);
  expect([runs, bridge.child.exitCode, await online("device(via:device-connect)")]).toEqual([[], null, 2]);
});

test("a device that stops is not called, goes offline, and comes back by itself", async () => {
  await valves.stop();
  const gone = await client().invoke("device(valve-1).function(mark)", { tag: "gone" }, { timeoutMs: 3000 });
  expect(["rejected", "unreachable", "unknown"]).toContain(gone.outcome);
  await until("both are offline", async () => (await online("device(via:device-connect)")) === 0);
  expect(await client().getDeviceStatus("valve-1")).toMatchObject({ online: false });
  await client().broadcast("device(valve-1).function(mark)", { tag: "queued" }, { queueForMs: 60_000 });
  valves = startValves(4, "valve-1");
  await until("the queued call has run", async () => (await report("valve-1"))?.runs.length > 0, 60_000);
  expect((await report("valve-1")).runs).toEqual(["queued"]);
  await valves.stop();
});

test("200 Python devices answer one broadcast, before and after the bridge is killed", async () => {
  const ids = Array.from({ length: 200 }, (_, n) => `crowd-${n}`);
  await startValves(60, ...ids).printed(/^ready/m, 120_000);
  for (const tag of ["before", "after"]) {
    await until("all are online", async () => (await online("device(crowd-*)")) === 200, 90_000);
    const { correlation_id } = await client().broadcast("device(crowd-*).function(mark)", { tag });
    expect((await client().awaitReplies(correlation_id, { timeoutMs: 60_000 })).counts).toEqual({ succeeded: 200 });
    if (tag === "after") break;
    await bridge.stop();
    await until("all are offline", async () => (await online("device(crowd-*)")) === 0);
    await startBridge("--creds", files.json, ...ALLOW);
  }
  const { results } = await client().invokeMany("device(crowd-*).function(report)");
  expect(results.map(({ result }) => result.runs)).toEqual(ids.map(() => ["before", "after"]));
  expect(JSON.parse(await theirs("devctl", "discover", "device(crowd-*)")).matched).toBe(200);

  await client().access.revokeToken("device-connect-default");
  await until("the bridge has ended", () => bridge.child.exitCode === 1);
});
