// Devices as they are in the field: with statuses that fail, with cloned disks, and on lopsided links.
import { once } from "node:events";
import { afterEach, describe, expect, test } from "@jest/globals";
import { type ConnectionStatus, startDevice } from "fleetcall/edge";
import { WebSocket } from "ws";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { startSlowLink } from "../support/slow-link.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2, env: { FLEETCALL_HEARTBEAT: "2s" } });
const cleanUps: (() => unknown)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

const functions = { estop: { handler: () => "stopped" } };
const shown = (id: string) => fleet.clients[0].getDeviceStatus(id);
const cli = (...args: string[]) => runCli([...args, "--url", fleet.cluster.url, "--token", fleet.cluster.token]);

describe("a bad status", () => {
  const GOOD = { battery: 90, location: "lab" };
  const cycle = { self: {} };
  cycle.self = cycle;

  async function expectFailed(id: string, call: string, why: RegExp) {
    const [client, here] = [fleet.clients[0], `device(${id})`];
    await until("it shows", async () => "status_error" in (await shown(id)).status);
    expect((await shown(id)).status).toEqual({ status_error: expect.stringMatching(why), last_location: "lab" });
    for (const where of ["status.battery > 50", "battery > 50", "!has(status.locked)"]) {
      expect(await client.discover(here, { where })).toMatchObject({ matched: 0, predicate_errors: 1 });
      expect((await client.invokeMany(`${here}.function(${call})`, {}, { where })).counts).toEqual({
        predicate_error: 1,
      });
    }
    expect((await client.discover(here, { where: "has(status.status_error)" })).matched).toBe(1);
    const stop = await client.invokeMany(
      `device(location:lab).function(${call})`,
      {},
      { where: 'labels.location == "lab"' },
    );
    expect(stop.counts).toEqual({ succeeded: 1 });
  }

  test.each([
    ["too large", () => ({ log: "x".repeat(300_000) }), /limit/],
    ["a cycle", () => cycle, /circular/],
    ["a throw", () => JSON.parse("i2c"), /i2c/],
    ["no object", () => undefined, /must be an object/],
  ])("that is %s shows as status_error, keeps the device stoppable by its location, and heals", async (_, bad, why) => {
    let status: () => unknown = () => GOOD;
    const states: string[] = [];
    await fleet.device({ id: "probe", status: () => status() as object, functions }, 0, {
      onError() {},
      onConnection: ({ state }) => states.push(state),
    });
    status = bad;
    await expectFailed("probe", "estop", why);
    status = () => GOOD;
    await until("it heals", async () => (await shown("probe")).status.battery === 90);
    expect(states).toEqual(["online"]);
  });

  test("at the start does not keep a device off the fleet, or out of its last location", async () => {
    await (await fleet.device({ id: "rebooted", status: GOOD })).stop();
    await fleet.device({ id: "rebooted", status: () => JSON.parse("i2c"), functions }, 0, { onError() {} });
    expect(await shown("rebooted")).toMatchObject({
      online: true,
      location: "lab",
      status: { status_error: expect.any(String) },
    });
    expect((await fleet.clients[0].invoke("device(location:lab).function(estop)")).success).toBe(true);
  });

  test("with a NaN keeps its other values, which are fresh", async () => {
    await fleet.device({ id: "nan", status: () => ({ battery: 5, celsius: NaN, id: 2n ** 70n }) });
    expect((await shown("nan")).status).toMatchObject({
      status_error: expect.stringContaining('"celsius" is NaN'),
      battery: 5,
      celsius: null,
    });
  });

  test.each([
    ["broken JSON", '{"battery": 5, "t": NaN}', /not valid JSON/],
    ["too large", JSON.stringify({ log: "x".repeat(900_000) }), /limit/],
    ["not a text", { battery: 5 }, /cannot be read/],
  ])("of a thin device that is %s shows the same way", async (_, statusJson, why) => {
    const thin = await startThinDevice("thin", [fleet.cluster.url], fleet.cluster.token);
    cleanUps.push(async () => (thin.stop(), until("it has left", async () => !(await shown("thin")).online)));
    thin.send({ status: { statusJson: JSON.stringify(GOOD) } });
    thin.send({ status: { statusJson } });
    await expectFailed("thin", "work", why);
  });

  test("in a thin device's hello does not refuse the device", async () => {
    const socket = new WebSocket(`${fleet.cluster.url}/fleetcall.v1.DeviceService/Attach`, "fleetcall.v1.json", {
      headers: { authorization: `Bearer ${fleet.cluster.token}` },
    });
    cleanUps.push(() => socket.terminate());
    await once(socket, "open");
    socket.send(
      JSON.stringify({ hello: { deviceId: "wordy", statusJson: JSON.stringify({ log: "x".repeat(900_000) }) } }),
    );
    expect(JSON.parse(String((await once(socket, "message"))[0]))).toHaveProperty("welcome");
    expect((await shown("wordy")).status).toHaveProperty("status_error");
  });
});

describe("two machines with one id", () => {
  test.each([
    ["one dispatcher", [0, 0, 0, 0, 0]],
    ["two dispatchers", [0, 1, 0, 1, 0]],
  ])(
    "on %s take it from each other three times, and then the second waits until it is free",
    async (name, dispatchers) => {
      const id = name.replace(" ", "-");
      const conflicts = fleet.clients[0].subscribe(`device(${id}).event(device_conflict)`);
      await conflicts.ready;
      const heard = conflicts[Symbol.asyncIterator]();
      const clone = (turn: number, options = {}) =>
        fleet.device({ id, functions: { who: { handler: () => turn } } }, dispatchers[turn], options);
      const who = async () => (await fleet.clients[0].invoke(`device(${id}).function(who)`)).result;
      let holder = await clone(0);
      for (const takeovers of [1, 2, 3]) {
        const earlier = holder;
        holder = await clone(takeovers);
        expect(await earlier.closed).toMatchObject({ code: "conflict" });
        expect((await heard.next()).value.payload).toEqual({ takeovers });
      }
      const statuses: ConnectionStatus[] = [];
      const waiting = clone(4, { onConnection: (status) => statuses.push(status) });
      await until("it is turned away", () => statuses.length > 0);
      expect(statuses).toMatchObject([{ state: "offline", error: { code: "conflict" } }]);
      expect(await who()).toBe(3);

      expect(JSON.parse((await cli("device", "show", id)).stdout).conflict).toMatchObject({ takeovers: 3 });
      expect(await fleet.clients[0].discover(`device(${id})`)).toMatchObject({
        conflicts: [id],
        results: [{ conflict: { takeovers: 3 } }],
      });
      const { checks } = JSON.parse((await cli("doctor")).stdout);
      expect(checks.find(({ check }) => check === "device ids")).toMatchObject({
        status: "warning",
        detail: expect.stringContaining(id),
      });

      await holder.stop();
      await waiting;
      expect(await who()).toBe(4);
      conflicts.close();
    },
    120_000,
  );

  test("are not suspected when one machine restarts, again and again, and leaves its old streams half open", async () => {
    const crashed = [];
    for (let boot = 0; boot < 5; boot++) {
      const link = await startSlowLink(fleet.cluster.dispatchers[boot % 2].url);
      const giveUp = new AbortController();
      cleanUps.push(() => (giveUp.abort(), link.stop()));
      const onConnection = (status: ConnectionStatus) => status.state === "offline" && giveUp.abort();
      crashed.push(
        await startDevice(
          { id: "flaky" },
          { url: link.url, token: fleet.cluster.token, signal: giveUp.signal, onConnection },
        ),
      );
      link.blackHole();
    }
    await fleet.device({ id: "flaky" });
    await Promise.all(crashed.map(({ closed }) => closed));
    expect(await shown("flaky")).not.toHaveProperty("conflict");
  });
});

test("a timed call's uncertainty covers the error that a lopsided link causes", async () => {
  const link = await startSlowLink(fleet.cluster.url, { upDelayMs: 250, downDelayMs: 50 });
  cleanUps.push(link.stop);
  const trueAtMs = {};
  const timed = (id: string) => ({ id, functions: { work: { handler: () => void (trueAtMs[id] = Date.now()) } } });
  await fleet.device(timed("near"));
  await fleet.device(timed("far"), 0, { url: link.url });
  const thin = await startThinDevice("thin-timed", [link.url], fleet.cluster.token);
  cleanUps.push(thin.stop);
  const { correlation_id } = await fleet.clients[0].broadcast("function(work)", {}, { fireInMs: 1500, onLate: "fire" });
  const { replies, spread_ms, spread_uncertainty_ms } = await fleet.clients[0].awaitReplies(correlation_id);
  trueAtMs["thin-timed"] = thin.calledAtMs[0];
  const uncertaintyOf = (id: string) => replies.find(({ device_id }) => device_id === id).fired_uncertainty_ms;
  // Half of the round trip, and for a thin device the whole way from the dispatcher and back.
  expect([uncertaintyOf("far") >= 145, uncertaintyOf("thin-timed") >= 290, uncertaintyOf("near") > 0]).toEqual([
    true,
    true,
    true,
  ]);
  const times = Object.values<number>(trueAtMs);
  expect(Math.abs(Math.max(...times) - Math.min(...times) - spread_ms)).toBeLessThanOrEqual(spread_uncertainty_ms);
  expect(await fleet.clients[0].invokeMany("device(near).function(work)")).not.toHaveProperty("spread_uncertainty_ms");
});
