import { describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { type DeviceDefinition, startDevice } from "fleetcall/edge";
import { WebSocket } from "ws";
import { useFleet } from "../support/fleet.ts";
import { type SlowLink, startSlowLink } from "../support/slow-link.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { runMainJob } from "./main-job.ts";

const CELLULAR = { rate: 32_000, upDelayMs: 75, downDelayMs: 75 };
/** What the link carries one way in two seconds. */
const TWO_SECONDS = 2 * CELLULAR.rate;
const LARGEST = 520_000;
const PATIENT = { timeoutMs: 150_000 };

const fleet = useFleet();
const newLink = () => startSlowLink(fleet.cluster.url, CELLULAR);

/** Runs `work` with a device behind a slow link of its own, and checks that it never dialled again. */
async function withDevice(definition: DeviceDefinition, transport, work) {
  const link = await newLink();
  const device = await startDevice(definition, { url: link.url, token: fleet.cluster.token, transport });
  try {
    await work(device, link);
    expect(link.connections).toBe(1);
  } finally {
    await device.stop();
    link.stop();
  }
}

/** The most that crossed the link either way while `work` ran. */
async function bytesDuring(link: SlowLink, work: () => Promise<unknown>): Promise<number> {
  const { up, down } = link.bytes;
  await work();
  return Math.max(link.bytes.up - up, link.bytes.down - down);
}

describe.each(["http2", "websocket"] as const)("at 256 kbit/s on %s", (transport) => {
  const call = (id: string, name: string, params = {}) =>
    fleet.clients[0].invoke(`device(${id}).function(${name})`, params, PATIENT);

  test.concurrent(
    "the main job works, with both the device and the client behind it",
    async () => {
      const link = await newLink();
      await runMainJob(
        { url: link.url, token: fleet.cluster.token, transport },
        { resultBytes: 100_000, paramsBytes: 100_000 },
      );
      link.stop();
    },
    180_000,
  );

  test.concurrent(
    "stops pass the largest call, event and a large result, which all arrive",
    async () => {
      const id = `full-${transport}`;
      // These only read, since a stop cancels the acting calls that it overtakes.
      const labels = { direction: "read" };
      const functions = {
        load: { labels, handler: ({ map }) => map.length },
        snap: { labels, handler: () => "x".repeat(400_000) },
        estop: { handler: () => "stopped" },
        halt: { labels: { safety: "stop" }, handler: () => "halted" },
      };
      await withDevice({ id, functions, events: { scan: {} } }, transport, async (device, link) => {
        const scans = fleet.clients[0].subscribe(`device(${id}).event(scan)`);
        await scans.ready;
        device.emit("scan", { points: "p".repeat(LARGEST) });
        // The small calls fill the lane that an ordinary call would wait in.
        const loads = [LARGEST, ...Array(20).fill(15_000)];
        const calls = [call(id, "snap"), ...loads.map((bytes) => call(id, "load", { map: "m".repeat(bytes) }))];
        for (const [bytes, name] of [
          [20_000, "estop"],
          [120_000, "halt"],
          [400_000, "estop"],
        ] as const) {
          await until("the link is busy", () => link.bytes.down > bytes, 120_000);
          const stop = async () => expect((await call(id, name)).success).toBe(true);
          expect(await bytesDuring(link, stop)).toBeLessThan(TWO_SECONDS);
        }
        const [snapped, ...loaded] = await Promise.all(calls);
        expect([(snapped.result as string).length, ...loaded.map(({ result }) => result)]).toEqual([400_000, ...loads]);
        expect((await scans[Symbol.asyncIterator]().next()).value.payload.points).toHaveLength(LARGEST);
        scans.close();
      });
    },
    180_000,
  );

  test.concurrent(
    "a call that is cancelled or expires while it waits is never sent, and small calls pass large ones",
    async () => {
      const [id, runs] = [`queue-${transport}`, [] as string[]];
      await withDevice(
        { id, functions: { load: { handler: ({ name }) => void runs.push(name) } } },
        transport,
        async (_, link) => {
          const start = async (name: string, timeoutMs: number) =>
            (
              await fleet.clients[0].broadcast(
                `device(${id}).function(load)`,
                { name, map: "m".repeat(LARGEST) },
                { timeoutMs },
              )
            ).correlation_id;
          const [begun, expiring, waiting] = [
            await start("begun", 100_000),
            await start("expiring", 1000),
            await start("waiting", 100_000),
          ];
          await until("the first is under way", () => link.bytes.down > 20_000);
          await call(id, "load", { name: "small" });
          const countsOf = async (operation: string) =>
            (await fleet.clients[0].awaitReplies(operation, { timeoutMs: 0 })).counts;
          await until("the second is late", async () => (await countsOf(expiring)).late === 1);
          for (const operation of [waiting, begun]) {
            await fleet.clients[0].cancel(operation);
            expect((await fleet.clients[0].awaitReplies(operation)).counts).toEqual({ cancelled: 1 });
          }
          await call(id, "load", { name: "next", map: "m".repeat(70_000) });
          expect(runs).toEqual(["small", "next"]);
        },
      );
    },
    180_000,
  );

  test.concurrent(
    "a hello that takes longer than the silence limit is welcomed",
    async () => {
      const id = `wordy-${transport}`;
      const definition = {
        id,
        status: { log: "s".repeat(200_000) },
        functions: { go: { description: "d".repeat(200_000), handler: () => 1 } },
      };
      await withDevice(definition, transport, async () => expect((await call(id, "go")).success).toBe(true));
    },
    180_000,
  );

  test.concurrent(
    "a client's stop passes the events of its own subscription",
    async () => {
      const [id, link] = [`talker-${transport}`, await newLink()];
      const device = await startDevice(
        { id, functions: { estop: { handler: () => 1 } }, events: { scan: {} } },
        fleet.cluster,
      );
      const client = connect({ url: link.url, token: fleet.cluster.token, transport });
      const scans = client.subscribe(`device(${id}).event(scan)`);
      await scans.ready;
      let done = false;
      const reading = collect(scans, 30).finally(() => (done = true));
      for (let scan = 0; scan < 30; scan++) device.emit("scan", { points: "p".repeat(scan < 2 ? 100_000 : 5000) });
      const stop = async () => expect((await client.invoke(`device(${id}).function(estop)`)).success).toBe(true);
      while (!done) expect(await bytesDuring(link, stop)).toBeLessThan(TWO_SECONDS);
      expect(await reading).toHaveLength(30);
      await Promise.all([client.close(), device.stop()]);
      link.stop();
    },
    180_000,
  );

  test.concurrent(
    "a client's stop passes its own large request and answer, which outlast their time-out",
    async () => {
      const [id, link] = [`near-${transport}`, await newLink()];
      const functions = { echo: { handler: (params) => params }, estop: { handler: () => 1 } };
      const device = await startDevice({ id, functions }, fleet.cluster);
      const client = connect({ url: link.url, token: fleet.cluster.token, transport });
      const echo = client.invoke(
        `device(${id}).function(echo)`,
        { map: "m".repeat(300_000) },
        { timeoutMs: transport === "http2" ? 3000 : 12_000 },
      );
      for (const way of ["up", "down"]) {
        await until("the link is busy", () => link.bytes[way] > 40_000, 120_000);
        const stop = async () => expect((await client.invoke(`device(${id}).function(estop)`)).success).toBe(true);
        expect(await bytesDuring(link, stop)).toBeLessThan(TWO_SECONDS);
      }
      expect(((await echo).result as { map: string }).map).toHaveLength(300_000);
      await Promise.all([client.close(), device.stop()]);
      link.stop();
    },
    180_000,
  );
});

test.concurrent(
  "a device without lanes gets whole frames, and hears from the dispatcher while its own is on the way",
  async () => {
    const link = await newLink();
    const headers = { authorization: `Bearer ${fleet.cluster.token}` };
    const socket = new WebSocket(`${link.url}/fleetcall.v1.DeviceService/Attach`, "fleetcall.v1.json", { headers });
    const frames = [];
    const send = (frame: object) => socket.send(JSON.stringify(frame));
    socket.on("open", () => send({ hello: { deviceId: "thin", declaration: { functions: [{ name: "echo" }] } } }));
    socket.on("message", (data) => {
      const frame = JSON.parse(String(data));
      frames.push(Object.keys(frame)[0]);
      if (frame.call)
        send({
          answer: { callId: frame.call.callId, outcome: "OUTCOME_SUCCEEDED", resultJson: `"${"r".repeat(600_000)}"` },
        });
    });
    await until("it is welcomed", () => frames.includes("welcome"));
    const { result } = await fleet.clients[0].invoke(
      "device(thin).function(echo)",
      { map: "m".repeat(70_000) },
      PATIENT,
    );
    expect(result).toHaveLength(600_000);
    expect(new Set(frames)).toEqual(new Set(["welcome", "call", "confirmation"]));
    expect(frames.filter((kind) => kind === "confirmation").length).toBeGreaterThan(1);
    socket.terminate();
    link.stop();
  },
  180_000,
);
