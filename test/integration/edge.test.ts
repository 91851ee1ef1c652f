import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer as createHttp2Server } from "node:http2";
import { type AddressInfo, connect as connectTcp, createServer, type Server, type Socket } from "node:net";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { type ConnectionStatus, type Device, type DeviceOptions, event, rpc, startDevice } from "fleetcall/edge";
import { z } from "zod";
import { systemClock } from "../../core/clock.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

let cluster: Cluster;
let fleet: Fleet;
let transport: DeviceOptions["transport"];
const devices: Pick<Device, "stop">[] = [];
const servers: Server[] = [];

beforeAll(async () => {
  cluster = await startCluster({ dispatchers: 2, env: { FLEETCALL_MAX_LABELS: "4" } });
  fleet = connect({ url: cluster.dispatchers[1].url, token: cluster.token });
});
afterEach(async () => {
  await Promise.all(devices.splice(0).map((device) => device.stop()));
  for (const server of servers.splice(0)) server.close();
});
afterAll(async () => {
  await fleet?.close();
  await cluster?.stop();
});

/** Starts a device on the first dispatcher. The client uses the second. */
const start: typeof startDevice = async (definition, options) => {
  const device = await startDevice(definition, { url: cluster.url, token: cluster.token, transport, ...options });
  devices.push(device);
  return device;
};

async function listen(server: Server) {
  servers.push(server);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A way to the first dispatcher that can be cut. */
async function cable() {
  const sockets = new Set<Socket>();
  let plugged = true;
  const server = createServer((near) => {
    if (!plugged) return void near.destroy();
    const far = connectTcp(Number(new URL(cluster.url).port), "127.0.0.1");
    near.pipe(far).pipe(near);
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}));
  });
  const cut = () => ((plugged = false), sockets.forEach((socket) => socket.destroy()));
  return { url: await listen(server), cut, mend: () => void (plugged = true) };
}

const ping = { ping: rpc({ handler: () => "pong" }) };

describe.each(["http2", "websocket"] as const)("over %s", (chosen) => {
  beforeAll(() => void (transport = chosen));
  afterAll(() => void (transport = undefined));

  test("a device is found and called the moment it has started, and is offline the moment it has stopped", async () => {
    const status = { level: 0 };
    const set = rpc({
      params: z.object({ level: z.number() }),
      handler: ({ level }, { caller }) => ((status.level = level), caller.role),
    });
    const device = await start({ id: "lamp.1", labels: { room: ["a", "b"] }, status, functions: { set } });
    expect(await fleet.invoke("device(room:b).function(set)", { level: 3 })).toMatchObject({ result: "admin" });
    expect(await fleet.invoke("device(lamp.1).function(set)", { level: "high" })).toMatchObject({
      outcome: "rejected",
      error: { code: "invalid_params", message: expect.stringContaining('"level"') },
    });
    await until("the device has got there", async () => (await fleet.getDeviceStatus("lamp.1")).status.level === 3);
    await device.stop();
    expect(await fleet.getDeviceStatus("lamp.1")).toMatchObject({ online: false });
  });

  test("devices with wrong clocks fire by the control plane's, where their live status says so", async () => {
    const fired = new Map<string, number>();
    for (const [id, wrongMs, battery] of [
      ["seat-a", 300_000, 80],
      ["seat-b", -300_000, 80],
      ["seat-c", 0, 10],
    ] as const) {
      const clock = { ...systemClock, now: () => systemClock.now() + wrongMs };
      const flash = rpc({ handler: () => void fired.set(id, Date.now()) });
      await start({ id, status: () => ({ battery }), functions: { flash } }, { clock });
    }
    const fireAt = new Date(Date.now() + 1500);
    const options = { where: "battery > least", bindings: { least: 30 }, fireAt, onLate: "fire" } as const;
    const { correlation_id } = await fleet.broadcast("function(flash)", {}, options);
    expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 2, declined: 1 });
    for (const atMs of fired.values()) expect(atMs).toBeGreaterThan(fireAt.getTime() - 500);
    await until("the device has got there", async () => (await fleet.getDeviceStatus("seat-a")).clock);
    const { clock } = await fleet.getDeviceStatus("seat-a");
    expect(Math.abs(clock!.offset_ms + 300_000)).toBeLessThanOrEqual(clock!.uncertainty_ms + 2);
  });

  test("a monitor waits for its dependency, hears its events, outlives its own errors and calls back", async () => {
    const steps: string[] = [];
    await start(
      {
        id: "monitor",
        dependsOn: ["device(type:siren)"],
        periodic: { watch: { everyMs: 60_000, run: () => steps.push("watching") } },
        on: {
          "event(alert)": async (alert, device) => {
            if (JSON.stringify(alert.payload) === '{"level":0}') throw new Error("too low");
            steps.push(JSON.stringify(await device.fleet.invoke(`device(${alert.device_id}).function(ping)`)));
          },
        },
      },
      { onError: (_error, { source }) => steps.push(`error ${source}`) },
    );
    await fleet.discover("device(*)");
    expect(steps).toEqual([]);
    const siren = await start({
      id: "siren",
      identity: { device_type: "siren" },
      functions: ping,
      events: { alert: event() },
    });
    for (const level of [0, 1]) siren.emit("alert", { level });
    await until("the device has got there", () => steps.length === 3);
    expect(steps.sort()).toEqual(['error on "event(alert)"', "watching", expect.stringContaining("pong")]);
  });

  test("a held call and events get through a cut connection, each once", async () => {
    const { url, cut, mend } = await cable();
    let runs = 0;
    const steps = fleet.subscribe("device(rover).event(step)");
    await steps.ready;
    let arrived = false;
    const probe = rpc({
      params: z.object({}).refine(() => (arrived = true)),
      handler: (_params, { device }) => (device.emit("step", { n: 2 }), ++runs),
    });
    const rover = await start({ id: "rover", functions: { probe }, events: { step: event() } }, { url });
    rover.emit("step", { n: 1 });
    const { correlation_id } = await fleet.broadcast("function(probe)", {}, { fireInMs: 500, onLate: "fire" });
    await until("the device has got there", () => arrived);
    cut();
    await until("the device has got there", () => runs === 1);
    mend();
    expect((await fleet.awaitReplies(correlation_id)).replies).toMatchObject([{ success: true, result: 1 }]);
    rover.emit("step", { n: 3 });
    const heard = [];
    for await (const { payload } of steps) if (heard.push(payload) === 3) break;
    expect([runs, ...heard]).toEqual([1, { n: 1 }, { n: 2 }, { n: 3 }]);
  });

  test("a burst of events larger than the window is all delivered, though the device stops at once", async () => {
    const device = await start({ id: "chatty", events: { tick: event() } });
    const ticks = fleet.subscribe("device(chatty).event(tick)");
    await ticks.ready;
    const sent = Array.from({ length: 1500 }, (_, n) => ({ n }));
    for (const payload of sent) device.emit("tick", payload);
    await device.stop();
    const heard = [];
    for await (const { payload } of ticks) if (heard.push(payload) === sent.length) break;
    expect(heard).toEqual(sent);
  });

  test("a cancel aborts a running handler, and a stop cancels a held call", async () => {
    let running = false;
    let arrivals = 0;
    const wait = rpc({
      params: z.object({}).refine(() => ++arrivals),
      handler: (_params, { signal }) => ((running = true), once(signal, "abort").then(() => signal.throwIfAborted())),
    });
    const device = await start({ id: "arm", functions: { wait } });
    const first = await fleet.broadcast("function(wait)");
    await until("the device has got there", () => running);
    await fleet.cancel(first.correlation_id);
    expect((await fleet.awaitReplies(first.correlation_id)).replies).toMatchObject([{ error: { code: "cancelled" } }]);
    const held = await fleet.broadcast("function(wait)", {}, { fireInMs: 60_000 });
    await until("the device has got there", () => arrivals === 2);
    await device.stop();
    expect((await fleet.awaitReplies(held.correlation_id)).counts).toEqual({ cancelled: 1 });
  });

  test("a result of megabytes arrives whole", async () => {
    const image = "é".repeat(1_500_000);
    await start({ id: "camera", functions: { snap: rpc({ handler: () => image }) } });
    const reply = await fleet.invoke("function(snap)");
    expect(reply.success && reply.result === image).toBe(true);
  });

  test("a wrong token, too many labels and a taken id are each told", async () => {
    await expect(start({ id: "thief" }, { token: "wrong" })).rejects.toMatchObject({ code: "unauthenticated" });
    const labels = Object.fromEntries([..."abcde"].map((key) => [key, "x"]));
    await expect(start({ id: "gaudy", labels })).rejects.toMatchObject({ code: "limit_exceeded" });
    const first = await start({ id: "twin" }, { onError: () => {} });
    await start({ id: "twin", functions: ping });
    expect(await first.closed).toMatchObject({ code: "conflict" });
    expect(await fleet.invoke("device(twin).function(ping)")).toMatchObject({ success: true });
  });

  test("a device moves off a dispatcher that stops, and returns to one that was killed", async () => {
    const own = await cluster.add("dispatcher");
    const online: string[] = [];
    const onConnection = (status: ConnectionStatus) => void (status.state === "online" && online.push(status.url));
    const loyal = await start({ id: "loyal", functions: ping }, { url: own.url, onConnection });
    await own.kill("SIGKILL");
    await own.start();
    await until("the device has got there", () => online.length === 2);
    expect(await fleet.invoke("device(loyal).function(ping)")).toMatchObject({ success: true });
    await loyal.stop();

    const { url, cut, mend } = await cable();
    cut();
    const states: ConnectionStatus[] = [];
    await start(
      { id: "mover", functions: ping },
      { url: [own.url, url], onConnection: (status) => states.push(status) },
    );
    mend();
    await own.kill("SIGTERM");
    await until("the device has got there", () =>
      states.some((status) => status.state === "online" && status.url === url),
    );
    expect(await fleet.invoke("device(mover).function(ping)")).toMatchObject({ success: true });
  });
});

describe("with the transport auto", () => {
  /** Gives the first word of each connection that a device makes through a proxy, once the device has answered a call. */
  async function attemptsBehind(onUpgrade?: (near: Socket) => void): Promise<string[]> {
    const attempts: string[] = [];
    const server = createServer((near) =>
      near.once("data", (first) => {
        near.on("error", () => {});
        attempts.push(String(first).slice(0, 3));
        if (onUpgrade && attempts.at(-1) === "GET") return onUpgrade(near);
        const far = connectTcp(Number(new URL(cluster.url).port), "127.0.0.1").on("error", () => {});
        far.write(first);
        near.pipe(far).pipe(near);
      }),
    );
    const [url, states] = [await listen(server), [] as string[]];
    for (const id of ["first", "second"]) {
      await start({ id, ephemeral: true, functions: ping }, { url, onConnection: ({ state }) => states.push(state) });
      expect(await fleet.invoke(`device(${id}).function(ping)`)).toMatchObject({ result: "pong" });
    }
    expect(states).toEqual(["online", "online"]);
    return attempts;
  }

  test("a device uses a WebSocket", async () => {
    expect(await attemptsBehind()).toEqual(["GET", "GET"]);
  });

  test.each([
    ["a status", "HTTP/1.1 426 Upgrade Required\r\n\r\n"],
    ["HTTP/2", "\0\0\0\x04\0\0\0\0\0"],
  ])("a process keeps to HTTP/2 once a proxy has answered the handshake with %s", async (_, answer) => {
    expect(await attemptsBehind((near) => near.end(answer))).toEqual(["GET", "PRI", "PRI"]);
  });

  test("a dropped handshake leads to HTTP/2 for that attempt only", async () => {
    expect(await attemptsBehind((near) => near.destroy())).toEqual(["GET", "PRI", "GET", "PRI"]);
  });
});

test("a server that is no dispatcher is named as such", async () => {
  const url = await listen(createHttp2Server((_request, response) => response.writeHead(404).end()));
  const controller = new AbortController();
  const seen: ConnectionStatus[] = [];
  const onConnection = (status: ConnectionStatus) => (seen.push(status), controller.abort());
  await expect(start({ id: "lost" }, { url, signal: controller.signal, onConnection })).rejects.toThrow(/stopped/);
  expect(seen).toMatchObject([{ state: "offline", error: { message: expect.stringContaining("HTTP 404") } }]);
});

test("a program survives a throwing timer, and ends by itself once its device has stopped", async () => {
  const program = `
    import { startDevice } from ${JSON.stringify(new URL("../../dist/edge-agent/index.js", import.meta.url))};
    let runs = 0;
    const run = (device) => { if (++runs === 1) throw new Error("stuck"); void device.stop(); };
    await startDevice({ id: "script", on: { "event(none)": () => {} }, periodic: { poll: { everyMs: 10, run } } });`;
  const child = spawn(process.execPath, ["--input-type=module", "--eval", program], {
    env: { FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: cluster.token },
    timeout: 30_000,
  });
  let stderr = "";
  child.stderr.on("data", (chunk) => (stderr += chunk));
  expect(await once(child, "close")).toEqual([0, null]);
  expect(stderr).toContain('fleetcall: script: periodic "poll": Error: stuck');
});
