import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { pino } from "pino";
import { pickPorts } from "../../cli/local/ports.ts";
import { Bus } from "../../services/bus/bus.ts";
import { connectToNats } from "../../services/bus/connection.ts";
import { readSettings } from "../../services/settings.ts";
import { askJetStream, describeStream } from "../../services/store/jetstream.ts";
import { until } from "../support/until.ts";
import { doEverydayWork } from "./everyday-work.ts";
import { useOwnNats } from "./own-nats.ts";

const { server, plane, later } = useOwnNats();

async function clusterOfThree(jetstream: "" | false) {
  const first = await pickPorts(3);
  const routes = JSON.stringify([0, 1, 2].map((at) => `nats://127.0.0.1:${first + at}`));
  const nodes = [];
  for (const at of [0, 1, 2]) {
    const cluster = `cluster { name: c, listen: "127.0.0.1:${first + at}", routes: ${routes} }`;
    nodes.push(await server(`server_name: n${at}\n${cluster}\nlame_duck_grace_period: 25s`, { jetstream }));
  }
  return nodes;
}

/** A server hands its streams on before it tells its clients, so this is the worst case for the writes on their way. */
async function makeLeaderOfOperations(url: string, name: string) {
  const nats = await connectToNats(readSettings({ natsUrl: url }, {}), "test");
  const bus = new Bus(nats, pino({ level: "silent" }));
  await until(`${name} leads`, async () => {
    const info = await describeStream(bus, "fleetcall_operation").catch(() => undefined);
    if (!info || info.cluster!.leader === name) return info;
    const request = { placement: { preferred: name } };
    await askJetStream(bus, "$JS.API.STREAM.LEADER.STEPDOWN.fleetcall_operation", request).catch(() => {});
  }).finally(() => bus.close());
}

test("a bus that moves hears each message once and in order, and none of its own", async () => {
  const nodes = await clusterOfThree(false);
  const [mover, stayer] = await Promise.all(
    nodes.slice(0, 2).map(async ({ url }) => {
      const bus = new Bus(await connectToNats(readSettings({ natsUrl: url }, {}), "test"), pino({ level: "silent" }));
      later(() => bus.close());
      const heard: string[] = [];
      bus.subscribe("talk", (message) => heard.push(Buffer.from(message).toString()));
      bus.subscribe(`ready.${bus.nats.info.server_name}`, (_, respond) => respond());
      return { bus, heard, said: [] as string[] };
    }),
  );
  const reaches = async ({ bus }, name) => (await bus.send(`ready.${name}`, Buffer.from(""))) === "received";
  await until("each hears the other", async () => (await reaches(mover, "n1")) && reaches(stayer, "n0"));
  await until("the cluster has formed", () => mover.bus.nats.info.connect_urls?.length === 3);
  let hasMoved = false;
  mover.bus.nats.moves.listen(() => (hasMoved = true));
  const talking = setInterval(() => {
    for (const [name, { bus, said }] of Object.entries({ mover, stayer })) {
      said.push(`${name} ${said.length}`);
      bus.publish("talk", Buffer.from(said.at(-1)!));
    }
  }, 1);
  later(() => clearInterval(talking));
  nodes[0].child.kill("SIGUSR2");
  await until("it has moved", () => hasMoved);
  clearInterval(talking);
  await until(
    "all is heard",
    () => mover.heard.includes(stayer.said.at(-1)!) && stayer.heard.includes(mover.said.at(-1)!),
  );
  expect(mover.heard).toEqual(stayer.said);
  expect(stayer.heard.toSorted()).toEqual(mover.said.toSorted());
});

test("services leave a server in lame-duck mode, and no call fails or runs twice", async () => {
  const nodes = await clusterOfThree("");
  // All but one dispatcher know only the server that leaves, and must learn of the others from it.
  const running = await plane(
    { FLEETCALL_NATS_URL: nodes[0].url, FLEETCALL_REPLICAS: "3" },
    { FLEETCALL_NATS_URL: nodes[1].url },
  );
  await makeLeaderOfOperations(nodes[0].url, "n0");
  const runs: number[] = [];
  const functions = { note: rpc({ handler: ({ n }) => (runs.push(n), n) }) };
  for (const at of [0, 1]) await running.device({ id: `on-${at}`, functions }, at);

  const failures: unknown[] = [];
  let [sent, isOver] = [0, false];
  const keepCalling = async (call: (n: number) => Promise<unknown>) => {
    while (!isOver) {
      const n = sent++;
      const result = await call(n).catch((error) => error.message);
      if (result !== n) failures.push(result);
    }
  };
  const load = running.clients.flatMap((fleet, at) => {
    const selector = `device(on-${1 - at}).function(note)`;
    const outcomeOf = (reply) => (reply?.success ? reply.result : reply);
    return [
      keepCalling(async (n) => outcomeOf(await fleet.invoke(selector, { n }))),
      keepCalling(async (n) => outcomeOf(await fleet.invoke(selector, { n }, { idempotencyKey: `key-${n}` }))),
      keepCalling(async (n) => outcomeOf({ success: true, ...(await fleet.invokeMany(selector, { n })).results[0] })),
      keepCalling(async (n) => {
        const { correlation_id } = await fleet.broadcast(selector, { n });
        return outcomeOf((await fleet.awaitReplies(correlation_id, { timeoutMs: Infinity })).replies[0]);
      }),
    ];
  });
  later(() => (isOver = true));
  const moreCalls = (from = sent) => until("more calls were made", () => sent > from + 100);
  await moreCalls();
  nodes[0].child.kill("SIGUSR2");
  const movers = [running.cluster.dispatchers[0], running.cluster.registries[0]];
  await until("the services have moved", () => movers.every(({ log }) => log.includes("moved to another NATS server")));
  // It has nobody left to cut, so there is no need to wait for the end of its grace period.
  await nodes[0].stop();
  await moreCalls();
  isOver = true;
  await Promise.all(load);

  expect(failures).toEqual([]);
  expect(runs.toSorted((one, other) => one - other)).toEqual(Array.from({ length: sent }, (_, n) => n));
  for (const { log } of running.services) expect(log).not.toContain("lost the connection");
  await doEverydayWork(running);
}, 120_000);
