import { describe, expect, test } from "@jest/globals";
import { connect } from "fleetcall";
import { event, rpc } from "fleetcall/edge";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const newFolder = scratchFolders();
const robot = (id: string) => ({ id, functions: { estop: rpc({ handler: () => "stopped" }) } });

describe("when a process is away", () => {
  const fleet = useFleet({ dispatchers: 2, env: { FLEETCALL_HEARTBEAT: "1s", FLEETCALL_KEEP_OFFLINE: "2s" } });
  const estop = () => fleet.clients[0].invokeMany("function(estop)");

  test("an emergency stop needs no registry", async () => {
    const [registry] = fleet.cluster.registries;
    await fleet.device(robot("r.1"));
    await registry.kill();
    await fleet.device(robot("r.2"), 1);
    await expect(fleet.clients[0].discover("device(*)")).rejects.toMatchObject({ code: "connection_error" });
    expect(await estop()).toMatchObject({ succeeded: 2, stored: true });
    await registry.start();
  });

  test("a silent device goes offline, is callable again by itself, and is forgotten some time after it stops", async () => {
    const proxy = await startFlakyProxy(fleet.cluster.url);
    const device = await fleet.device(robot("r.3"), 0, { url: proxy.url });
    const changes = fleet.clients[1].subscribe("device(r.3).event([device_online,device_offline])");
    await changes.ready;
    proxy.mute();
    const seen = [];
    for await (const { event } of changes) if (seen.push(event) > 1 && event === "device_online") break;
    expect(seen.slice(-2)).toEqual(["device_offline", "device_online"]);
    expect(await estop()).toMatchObject({ succeeded: 1 });
    await device.stop();
    await proxy.stop();
    const status = () => fleet.clients[0].getDeviceStatus("r.3").catch((error) => error);
    await until("it is forgotten", async () => (await status()).code === "not_found");
  });

  test("without NATS a stop still reaches a dispatcher's own devices, and is stored once NATS is back", async () => {
    const [node] = fleet.cluster.nats.nodes;
    await fleet.device(robot("r.4"));
    await node.kill();
    const result = await estop();
    expect(result).toMatchObject({ succeeded: 1, stored: false });
    expect(await fleet.cluster.dispatchers[1].kill("SIGTERM")).toBe(0);
    await node.start();
    const stored = () => fleet.clients[0].awaitReplies(result.correlation_id).catch(() => undefined);
    expect((await until("it is stored", stored)).counts).toEqual({ succeeded: 1 });
  });

  test("a subscriber that stops reading is cut off, goes on from its cursor, and delays no other", async () => {
    const device = await fleet.device({ id: "loud", events: { frame: event() } });
    const [stalled, steady] = [0, 1].map(() => fleet.clients[0].subscribe("event(frame)"));
    await Promise.all([stalled.ready, steady.ready]);
    const [pixels, count] = ["x".repeat(400_000), 70];
    let emitted = 0;
    device.emit("frame", { number: emitted++, pixels });
    for await (const { payload } of steady) {
      if (payload["number"] === count - 1) break;
      device.emit("frame", { number: emitted++, pixels });
    }
    const numbers = [];
    const read = async (events) => {
      for await (const { payload } of events) if (numbers.push(payload.number) === count) break;
    };
    await expect(read(stalled)).rejects.toMatchObject({
      code: "limit_exceeded",
      message: expect.stringContaining("behind"),
    });
    await read(fleet.clients[0].subscribe("event(frame)", { since: stalled.cursor }));
    expect(numbers).toEqual([...Array(count).keys()]);
  });
});

describe("when a welcome waits for a dead process for longer than the silence limit", () => {
  const fleet = useFleet({ env: { FLEETCALL_HEARTBEAT: "500ms" } });

  test("the wait is not taken for the device's silence", async () => {
    await fleet.clients[0].discover("device(*)");
    await fleet.cluster.registries[0].kill();
    const errors = [];
    await fleet.device(robot("r.1"), 0, { onConnection: ({ error }) => error && errors.push(error.message) });
    expect(errors).toEqual([]);
  });
});

describe("when storage is full", () => {
  const fleet = useFleet({ registries: 0, natsConfig: "jetstream { max_file_store: 1MB }" });

  async function expectOnlyStopsAndReads(client, storedId: string, cause: RegExp) {
    let runs = 0;
    await fleet.device({ id: "probe", functions: { probe: rpc({ handler: () => ++runs }) } });
    const padded = { padding: "x".repeat(300_000) };
    const [refusal, stop] = await Promise.all([
      client.broadcast("function(probe)", padded).catch((error) => error),
      client.invokeMany("function(estop)", padded),
    ]);
    expect([refusal.message, refusal.details.sent, runs]).toEqual([expect.stringMatching(cause), false, 0]);
    expect(stop).toMatchObject({ succeeded: 1, stored: false });
    expect((await client.awaitReplies(storedId)).counts).toEqual({ succeeded: 1 });
  }

  test("a broadcast is refused with the cause, while a stop and reading work", async () => {
    await fleet.device(robot("r.1"));
    const [client] = fleet.clients;
    const { correlation_id } = await client.broadcast("function(estop)");
    await client.awaitReplies(correlation_id);

    // No disk has this much free, so this dispatcher takes it for full.
    const env = { FLEETCALL_NATS_FOLDER: newFolder(), FLEETCALL_DISK_RESERVE: "1000000000000" };
    const cautious = connect({ url: (await fleet.cluster.add("dispatcher", env)).url, token: fleet.cluster.token });
    await expectOnlyStopsAndReads(cautious, correlation_id, /the disk is full/).finally(() => cautious.close());

    const fill = () => client.invokeMany("function(estop)", { padding: "x".repeat(200_000) });
    await until("JetStream is at its limit", async () => !(await fill()).stored);
    await expectOnlyStopsAndReads(client, correlation_id, /it is full/);
  });
});
