// A call of a stop function gets through, whatever else is going on.
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { DAY_MS, endsOf, freshName, useRobots } from "./robots.ts";

const { fleet, as, newToken, robot } = useRobots();
const hang = () => new Promise(() => {});
const repeat = (times: number, work: () => Promise<unknown>) => Promise.all(Array.from({ length: times }, work));

test.each([
  ["hung reads", "look", (selector: string) => as.agent.invoke(selector, {}, { timeoutMs: 500 })],
  ["held calls", "move", (selector: string) => as.agent.broadcast(selector, {}, { fireInMs: DAY_MS })],
  ["held stops", "estop", (selector: string) => as.agent.broadcast(selector, {}, { fireInMs: DAY_MS })],
])(
  "%s that fill a device leave room for a stop",
  async (_, name, call) => {
    const { self } = await robot({ functions: { look: rpc({ labels: { direction: "read" }, handler: hang }) } });
    const isFull = async () => {
      await repeat(260, () => call(`${self}.function(${name})`));
      return (await as.agent.invoke(`${self}.function(position)`)).error?.code === "limit_exceeded";
    };
    await until("the device is full", isFull, 60_000);
    expect(await as.agent.invoke(`${self}.function(estop)`)).toMatchObject({ success: true });
  },
  90_000,
);

test("stop functions that hang leave room for the next", async () => {
  let started = 0;
  const { self } = await robot({
    functions: { estop: rpc({ handler: () => (++started <= 100 ? hang() : "stopped") }) },
  });
  await repeat(100, () => as.agent.invoke(`${self}.function(estop)`, {}, { timeoutMs: 3000 }));
  expect(await as.agent.invoke(`${self}.function(estop)`)).toMatchObject({ result: "stopped" });
});

test("a stop is exempt from a token's rate and its limit on targets, by every route", async () => {
  const zone = freshName("zone");
  const [one, other] = [await robot({ labels: { zone } }), await robot({ labels: { zone } })];
  const { client } = await newToken(freshName("slow"), {
    role: "agent",
    maxTargets: 1,
    rate: { calls: 1, periodMs: DAY_MS },
  });
  expect([await codeOf(client.invoke(one.move)), await codeOf(client.invoke(one.move))]).toEqual([
    "ok",
    "limit_exceeded",
  ]);
  const all = `device(zone:${zone}).function(estop)`;
  await client.invoke(`${one.self}.function(estop)`);
  await client.stream(`${one.self}.function(estop)`).result();
  await client.invokeDeviceWithFallback([one.id, other.id], "estop");
  await client.invokeMany(all);
  await client.awaitReplies((await client.broadcast(all)).correlation_id);
  await client.estop(`device(zone:${zone})`);
  expect([one.log.length, other.log.length]).toEqual([7, 3]);
  expect(await codeOf(client.invokeMany(`${one.self}.function([estop,position])`))).toBe("limit_exceeded");
});

test("a second stop with the same idempotency key runs again", async () => {
  const { self, log } = await robot();
  for (let times = 0; times < 2; times++) {
    await as.agent.invoke(`${self}.function(estop)`, {}, { idempotencyKey: "halt" });
    await as.agent.invokeMany(`${self}.function(estop)`, {}, { idempotencyKey: "halt all" });
  }
  expect(log).toHaveLength(4);
});

test.each([
  ["estop", "websocket"],
  ["move", "http2"],
] as const)(
  "a call of %s that is lost with its %s connection is sent again, though an old call had a long time-out",
  async (name, transport) => {
    const proxy = await startFlakyProxy(fleet.cluster.url);
    const { self, log } = await robot({}, 0, { url: proxy.url, transport });
    const read = (timeoutMs: number) => as.agent.invoke(`${self}.function(position)`, {}, { timeoutMs });
    await read(DAY_MS);
    for (let calls = 0; calls < 400; calls++) await read(20_000);
    proxy.deafen();
    const { correlation_id } = await as.agent.broadcast(`${self}.function(${name})`);
    proxy.cut();
    expect([await endsOf(as.agent, correlation_id), log.length]).toEqual([["succeeded"], 1]);
    await proxy.stop();
  },
);

test("only a stop is sent again to a device that cannot tell a repeat", async () => {
  const proxy = await startFlakyProxy(fleet.cluster.url);
  const id = freshName("thin");
  const thin = await startThinDevice(id, [proxy.url], fleet.cluster.token);
  proxy.deafen();
  await as.agent.broadcast(`device(${id}).function(work)`);
  const { correlation_id } = await as.agent.broadcast(`device(${id}).function(estop)`);
  proxy.cut();
  const ends = await endsOf(as.agent, correlation_id);
  thin.stop();
  await proxy.stop();
  expect([ends, thin.called]).toEqual([["succeeded"], ["estop"]]);
});

test("a call that a stop overtakes on a slow link does not run after it", async () => {
  const proxy = await startFlakyProxy(fleet.cluster.url);
  const { self, move, settled } = await robot({}, 0, { url: proxy.url });
  proxy.deafen();
  const { correlation_id } = await as.agent.broadcast(move, { ballast: "x".repeat(500_000) });
  await as.agent.broadcast(`${self}.function(estop)`);
  expect(await endsOf(as.agent, correlation_id)).toEqual(["cancelled cancelled"]);
  proxy.cut();
  await until("the stop has run", async () => (await settled()).length > 0);
  expect(await settled()).toEqual(["estop"]);
  await proxy.stop();
});
