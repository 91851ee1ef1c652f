import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { connect as connectToNats } from "@nats-io/transport-node";
import { rpc } from "fleetcall/edge";
import { pino } from "pino";
import { encode } from "../../core/wire.ts";
import { LeaseSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { Bus } from "../../services/bus/bus.ts";
import { connectToNats as linkToNats } from "../../services/bus/connection.ts";
import { subjects } from "../../services/bus/subjects.ts";
import { readSettings } from "../../services/settings.ts";
import { runCli } from "../support/cli.ts";
import { until } from "../support/until.ts";
import { doEverydayWork } from "./everyday-work.ts";
import { doLargeWork, textOf } from "./large-work.ts";
import { useOwnNats } from "./own-nats.ts";

const { folder, hubAndLeaf, plane, registry, later } = useOwnNats();
const onLeaf = ({ url }) => ({ FLEETCALL_NATS_URL: url, FLEETCALL_NATS_DOMAIN: "hub" });
const SMALL = "max_payload: 65536";

async function ask(url: string, subject: string) {
  const nats = await connectToNats({ servers: url });
  later(() => nats.close());
  return (await nats.request(subject, "", { timeout: 20_000 })).json<{ streams: number }>();
}

test("services on a leaf with no JetStream use the hub's, and so do backup and restore", async () => {
  const first = await hubAndLeaf();
  const running = await plane(onLeaf(first.leaf));
  const { correlation_id } = await doEverydayWork(running);
  // More than are read one by one, so that they come through a consumer.
  await Promise.all(Array.from({ length: 60 }, (_, at) => running.clients[0].state.set(`key-${at}`, at)));
  const file = join(folder(), "backup");
  expect(await runCli(["backup", file, "--nats-url", first.leaf.url, "--nats-domain", "hub"])).toMatchObject({
    code: 0,
  });
  await running.cluster.stop();

  const second = await hubAndLeaf();
  expect(await runCli(["restore", file], { env: onLeaf(second.leaf) })).toMatchObject({ code: 0 });
  const watcher = await connectToNats({ servers: second.leaf.url });
  later(() => watcher.close());
  const deliveries: string[] = [];
  watcher.subscribe("_INBOX.*", { callback: (_, { subject }) => void deliveries.push(subject) });
  await watcher.flush();
  const [fleet] = (await plane(onLeaf(second.leaf))).clients;
  expect((await fleet.awaitReplies(correlation_id)).replies).toMatchObject([{ result: { n: 2 } }]);
  expect(await fleet.state.get("key-59")).toMatchObject({ value: 59 });
  await fleet.state.list();
  await until("a consumer has delivered", () => deliveries.some((subject) => subject.startsWith("$KV.")));
  expect([...first.drops(), ...second.drops()]).toEqual([]);
}, 120_000);

test("services on a leaf with a domain of its own keep out of it, and below the smaller max_payload of the hub", async () => {
  const { hub, leaf, drops } = await hubAndLeaf({ hub: SMALL, leafDomain: "edge" });
  const running = await plane(onLeaf(leaf));
  const watcher = await connectToNats({ servers: leaf.url });
  later(() => watcher.close());
  const repeats = watcher.subscribe("fleetcall-stored.*.events.all", { callback() {} });
  await doEverydayWork(running);
  await doLargeWork(running);
  expect(repeats.getReceived()).toBeGreaterThan(0);
  expect((await ask(leaf.url, "$JS.API.INFO")).streams).toBe(0);
  expect((await ask(hub.url, "$JS.API.INFO")).streams).toBeGreaterThan(10);
  expect(drops()).toEqual([]);
}, 120_000);

test("services on the hub work with one on a leaf, and keep below the leaf's smaller max_payload", async () => {
  const { hub, leaf, drops } = await hubAndLeaf({ leaf: SMALL });
  const running = await plane({ FLEETCALL_NATS_URL: hub.url }, onLeaf(leaf));
  await doEverydayWork(running);
  await doLargeWork(running);
  expect(drops()).toEqual([]);
}, 120_000);

test("large results cross a slow leaf connection in both directions, a part at a time", async () => {
  const { hub, leaf, drops } = await hubAndLeaf({ link: { rate: 8e6, upDelayMs: 5, downDelayMs: 5 } });
  const env = { ...onLeaf(hub), FLEETCALL_NATS_MAX_PAYLOAD: "1MB" };
  const { clients, device } = await plane(env, onLeaf(leaf));
  const watcher = await connectToNats({ servers: hub.url });
  later(() => watcher.close());
  const text = textOf(3_000_000);
  const functions = { dump: rpc({ timeoutMs: 60_000, handler: () => text }) };
  for (const [at, caller] of clients.entries()) {
    await device({ id: `camera-${at}`, functions }, 1 - at);
    const dump = `device(camera-${at}).function(dump)`;
    const awaitedParts: unknown[] = [];
    const parts = watcher.subscribe("fleetcall-process.*.outcomes", {
      callback: (_, { reply }) => void (reply && awaitedParts.push(reply)),
    });
    await watcher.flush();
    expect((await caller.invoke(dump)).result === text).toBe(true);
    await watcher.flush();
    expect(awaitedParts.length).toBeGreaterThan(1);
    parts.unsubscribe();

    const { correlation_id } = await caller.broadcast(dump);
    expect((await caller.awaitReplies(correlation_id, { timeoutMs: Infinity })).replies[0]?.result === text).toBe(true);
  }
  await clients[1].state.set("large", text.slice(0, 500_000));
  expect((await clients[1].state.get("large")).value).toHaveLength(500_000);
  expect(drops()).toEqual([]);
}, 120_000);

test("a small message passes a large one that was sent before it", async () => {
  const { hub, leaf } = await hubAndLeaf();
  const [sender, receiver] = await Promise.all(
    [leaf, hub].map(async (server) => {
      const bus = new Bus(await linkToNats(readSettings({}, onLeaf(server)), "test"), pino({ level: "silent" }));
      later(() => bus.close());
      return bus;
    }),
  );
  const sizes: number[] = [];
  receiver.subscribe("sizes", (message, respond) => (message.length > 0 ? sizes.push(message.length) : respond()));
  await until("the leaf knows the receiver", async () => (await sender.send("sizes", Buffer.alloc(0))) === "received");
  for (const size of [2_000_000, 1]) sender.publishPaced("sizes", Buffer.alloc(size));
  await until("both have come", () => sizes.length === 2);
  expect(sizes).toEqual([1, 2_000_000]);
});

test("the log and /readyz name a domain that is wrong or missing", async () => {
  const { leaf } = await hubAndLeaf();
  const wrong = await registry(["--nats-url", leaf.url, "--nats-domain", "hob"]);
  const missing = await registry(["--nats-url", leaf.url]);
  await wrong.says(/^503 .*no JetStream answers in the domain "hob".*FLEETCALL_NATS_DOMAIN/);
  await wrong.logs(/no JetStream answers in the domain/);
  await missing.says(/^503 .*set FLEETCALL_NATS_DOMAIN/);
});

test("a service that would make a second store on its leaf waits, and names the setting", async () => {
  const { hub, leaf } = await hubAndLeaf({ leafDomain: "edge" });
  const watcher = await connectToNats({ servers: leaf.url });
  later(() => watcher.close());
  const leases = watcher.subscribe(subjects.leases, { callback() {} });
  await plane({ FLEETCALL_NATS_URL: hub.url });
  await until("leases cross the leaf connection", () => leases.getReceived() > 0);
  const stray = await registry(["--nats-url", leaf.url]);
  await stray.says(/^503 .*store in the JetStream domain "edge", but the .* domain "hub".*FLEETCALL_NATS_DOMAIN/);
  expect((await ask(leaf.url, "$JS.API.INFO")).streams).toBe(0);
});

test("of two services that have started in different domains, one that was not told its domain is not ready", async () => {
  const { hub, leaf } = await hubAndLeaf({ leafDomain: "edge" });
  const stray = await registry(["--nats-url", leaf.url]);
  await stray.says(/^200/);
  const bus = new Bus(await linkToNats(readSettings({}, onLeaf(hub)), "test"), pino({ level: "silent" }));
  const lease = encode(LeaseSchema, { processId: "other", role: "dispatcher", storeDomain: "hub" });
  const renewing = setInterval(() => bus.publish(subjects.leases, lease), 200);
  later(() => (clearInterval(renewing), bus.close()));
  await stray.says(/^503 .*same FLEETCALL_NATS_DOMAIN/);
  await stray.logs(/services use different stores/);
});
