// Devices that share a stream, as those of a bridge do.
import { afterEach, describe, expect, test } from "@jest/globals";
import type { Device, DeviceDefinition, DeviceOptions } from "fleetcall/edge";
import { encode } from "../../core/wire.ts";
import { Agent } from "../../edge-agent/agent.ts";
import type { IncomingFrame } from "../../edge-agent/link/link.ts";
import { multiplexedLinks } from "../../edge-agent/link/multiplexed-link.ts";
import { nodePlatform } from "../../edge-agent/node-platform.ts";
import { AttachRequestSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { FakePlane } from "../support/fake-links.ts";
import { type FlakyProxy, startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { bareNginx, useProxies } from "../support/proxies.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2, env: { FLEETCALL_HEARTBEAT: "1s" } });
const proxies = useProxies();
const [devices, flakyProxies] = [[] as Device[], [] as FlakyProxy[]];
afterEach(async () => {
  await Promise.all(devices.splice(0).map((device) => device.stop()));
  await Promise.all(flakyProxies.splice(0).map((proxy) => proxy.stop()));
});

async function flakyProxy() {
  flakyProxies.push(await startFlakyProxy(fleet.cluster.url));
  return flakyProxies.at(-1);
}

/** Starts devices whose function `run` notes their id in `runs`, and answers once `gate` has resolved. */
async function sharing(options: DeviceOptions) {
  const own = await nodePlatform({ url: fleet.cluster.url, token: fleet.cluster.token, ...options });
  const platform = { ...own, openLink: multiplexedLinks(own.openLink) };
  const group = {
    runs: [] as string[],
    outages: [] as string[],
    gate: undefined as Promise<void> | undefined,
    async add(id: string, more: Partial<DeviceDefinition> = {}) {
      const handler = async (params) => (group.runs.push(id), await group.gate, { id, ...params });
      const onConnection = ({ state }) => state === "offline" && group.outages.push(id);
      const definition = { id, ephemeral: true, functions: { run: { handler } }, ...more };
      const device = await Agent.start(definition, { onConnection, onError() {} }, platform);
      devices.push(device);
      return device;
    },
    addMany: (count: number) => Promise.all(Array.from({ length: count }, (_, at) => group.add(`unit-${at}`))),
  };
  return group;
}

const runAll = (params = {}) => fleet.clients[0].invokeMany("device(unit-*).function(run)", params);
const online = async () => (await fleet.clients[0].discover("device(unit-*)")).matched;

describe.each(["http2", "websocket"] as const)("over %s", (transport) => {
  test("300 devices use two connections, answer for themselves, and leave one by one", async () => {
    const proxy = await flakyProxy();
    const [first, ...others] = await (await sharing({ url: proxy.url, transport })).addMany(300);
    expect(proxy.connections).toBe(2);
    await first.stop();
    const { results } = await runAll();
    expect(results.map(({ device_id, result }) => [device_id, result]).sort()).toEqual(
      others.map(({ id }) => [id, { id }]).sort(),
    );
    await Promise.all(others.map((device) => device.stop()));
    expect(await online()).toBe(0);
    await until("the connections are closed", () => proxy.connections === 0);
  });

  test.each(["cut", "deafen", "mute"] as const)("after %s in mid-call, each call has run once", async (fault) => {
    const proxy = await flakyProxy();
    const group = await sharing({ url: proxy.url, transport });
    await group.addMany(20);
    let release: () => void;
    group.gate = new Promise((resolve) => (release = resolve));
    const answer = runAll();
    await until("all are running", () => group.runs.length === 20);
    proxy[fault]();
    await until("all have noticed", () => new Set(group.outages).size === 20);
    release();
    expect((await answer).counts).toMatchObject({ succeeded: 20 });
    expect(group.runs).toHaveLength(20);
    await until("they share one connection again", () => proxy.connections === 1);
  });
});

test.each(["http2", "websocket"] as const)("a large call and its result pass in pieces over %s", async (transport) => {
  await (await sharing({ transport })).addMany(3);
  const text = "x".repeat(200_000);
  expect((await runAll({ text })).results).toEqual(
    Array(3).fill(expect.objectContaining({ result: { id: expect.any(String), text } })),
  );
});

test("a device that the token may not attach costs only its own channel", async () => {
  const { token } = await fleet.clients[0].access.createToken("units", { role: "device", ids: ["unit-*"] });
  const group = await sharing({ token });
  await group.addMany(3);
  await expect(group.add("stranger")).rejects.toMatchObject({ code: "permission_denied" });
  expect((await runAll()).counts).toMatchObject({ succeeded: 3 });
  expect(group.outages).toEqual([]);
});

test("devices move from a dispatcher that stops, with no outage", async () => {
  const leaving = await fleet.cluster.add("dispatcher");
  const group = await sharing({ url: [leaving.url, fleet.cluster.url] });
  await group.addMany(20);
  expect(await leaving.kill("SIGTERM")).toBe(0);
  expect((await runAll()).counts).toMatchObject({ succeeded: 20 });
  expect(group.outages).toEqual([]);
});

test("behind a proxy that limits a request's body, the devices go on with streams of their own", async () => {
  const config = bareNginx("ssl http2", "client_max_body_size 200k; location / { grpc_pass grpc://127.0.0.1:7470; }");
  const { url, ca } = await proxies.nginx(config, { dispatcher: fleet.cluster.url });
  const group = await sharing({ url, tls: { ca } });
  await group.addMany(50);
  // Together they pass the limit five times, and none does by itself.
  for (let round = 0; round < 10; round++) {
    await until("all are online", async () => (await online()) === 50);
    expect((await runAll({ text: "x".repeat(2000) })).counts).toMatchObject({ succeeded: 50 });
  }
  expect(group.runs).toHaveLength(500);
  expect(group.outages).toHaveLength(50);
});

test("a device gets a link of its own from a dispatcher that answers a shared stream with a goodbye", async () => {
  const plane = new FakePlane();
  const starting = Agent.start(
    { id: "unit-1" },
    { clock: plane.clock, onConnection() {} },
    { ...plane, openLink: multiplexedLinks(plane.openLink, plane.clock) },
  );
  await until("it has greeted", () => plane.links[0]?.frames.length);
  plane.link.deliver({ case: "goodbye", value: { error: { code: "invalid_argument" }, reconnect: false } });
  await plane.clock.advance(1000);
  await (await starting).stop();
  expect(plane.links.map(({ frames }) => frames[0].case)).toEqual(["multiplexed", "hello"]);
});

describe("the dispatcher's side", () => {
  const hello = (deviceId: string) => encode(AttachRequestSchema, { frame: { case: "hello", value: { deviceId } } });

  async function bareStream(token = fleet.cluster.token) {
    const heard: IncomingFrame[] = [];
    const listener = { onBytes() {}, onFrame: (frame) => heard.push(frame), onClose: () => (stream.isClosed = true) };
    const link = (await nodePlatform({})).openLink(fleet.cluster.url, token, listener, {});
    const stream = {
      heard,
      isClosed: false,
      send: (...frames: object[]) => link.send({ case: "multiplexed", value: { frames } }),
      ended: (number: number) =>
        until(`channel ${number} has ended`, () =>
          heard.some(
            (frame) =>
              frame.case === "multiplexed" && frame.value.frames.some(({ channel, end }) => end && channel === number),
          ),
        ),
    };
    return stream;
  }

  test("an unreadable frame ends its channel, and a stream with no channel left is ended", async () => {
    const stream = await bareStream();
    stream.send({ channel: 1, data: new Uint8Array([255, 255]) }, { channel: 2, data: hello("unit-2") });
    await stream.ended(1);
    await until("the other is online", async () => (await online()) === 1);
    stream.send({ channel: 2, end: true });
    await until("the stream has ended", () => stream.isClosed);
    expect(await online()).toBe(0);
  });

  test("a token that is revoked opens no new channel on its old stream", async () => {
    const { token } = await fleet.clients[0].access.createToken("revoked", { role: "device", ids: ["unit-*"] });
    const stream = await bareStream(token);
    stream.send({ channel: 1, data: hello("unit-1") });
    await until("it is online", async () => (await online()) === 1);
    await fleet.clients[0].access.revokeToken("revoked");
    await stream.ended(1);
    stream.send({ channel: 2, data: hello("unit-late") });
    await stream.ended(2);
    expect((await fleet.clients[0].discover("device(unit-late)", { includeOffline: true })).matched).toBe(0);
  });

  test("too many channels end the stream", async () => {
    const stream = await bareStream();
    const data = encode(AttachRequestSchema, { frame: { case: "heartbeat", value: {} } });
    stream.send(...Array.from({ length: 1025 }, (_, at) => ({ channel: at + 1, data })));
    await until("the stream has ended", () => stream.isClosed);
    expect(stream.heard.at(-1)).toMatchObject({ case: "goodbye", value: { error: { code: "limit_exceeded" } } });
  });
});
