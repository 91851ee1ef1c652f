// What every edge agent promises. Each test starts the agent's own copy of one device, and drives it from outside.
import { afterEach, expect, test } from "@jest/globals";
import { startDevice } from "fleetcall/edge";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { usePrograms } from "../support/programs.ts";
import { startSlowLink } from "../support/slow-link.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";

interface Settings {
  id?: string;
  url?: string;
  token?: string;
  failsafe?: number;
  clockErrorMs?: number;
}

/** `command` gives the program that runs the device with these settings, as JSON. */
export function conformanceSuite(command: (settings: string) => Promise<{ argv: string[]; env?: object }>): void {
  const fleet = useFleet({ dispatchers: 2, env: { FLEETCALL_HEARTBEAT: "1s", FLEETCALL_DRAIN_TIME: "5s" } });
  const start = usePrograms();
  const cleanups: (() => unknown)[] = [];
  let serial = 0;
  afterEach(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });

  async function launch({ id = `unit-${++serial}`, url, token, ...settings }: Settings = {}) {
    const { argv, env } = await command(JSON.stringify({ id, ...settings }));
    const variables = { FLEETCALL_URL: url ?? fleet.cluster.url, FLEETCALL_TOKEN: token ?? fleet.cluster.token };
    const program = start(argv[0], argv.slice(1), { env: { ...env, ...variables } });
    cleanups.push(() => program.stop());
    const [client] = fleet.clients;
    const named = (name: string) => `device(${id}).function(${name})`;
    return {
      ...{ id, program, client, named },
      call: (name: string, params = {}, options = {}) => client.invoke(named(name), params, options),
      times: (line: string) => program.output.split("\n").filter((each) => each === line).length,
      exitCode: async () =>
        (await until("the device exits", () => program.child.exitCode !== null)) && program.child.exitCode,
    };
  }

  async function attach(settings?: Settings) {
    const device = await launch(settings);
    await device.program.printed(/^ready$/m);
    return device;
  }

  async function attachThroughProxy(settings?: Settings) {
    const proxy = await startFlakyProxy(fleet.cluster.url);
    cleanups.push(proxy.stop);
    return { proxy, ...(await attach({ ...settings, url: proxy.url })) };
  }

  const isOnline = async (id: string) => (await fleet.clients[0].getDeviceStatus(id)).online;

  test("it declares its functions, checks params, and reports what handlers return and raise", async () => {
    const { client, named, call, times } = await attach();
    const properties = { a: { type: "integer" }, b: { type: "integer", default: 1 } };
    expect((await client.discover(named("add"))).results).toMatchObject([
      { description: "Adds two numbers.", labels: { direction: "read" }, parameters: { properties, required: ["a"] } },
    ]);
    expect((await client.discover(named("ticks"))).results).toMatchObject([{ streams: true }]);
    expect(await call("add", { a: 2 })).toMatchObject({ success: true, result: { sum: 3, caller: "admin" } });
    for (const params of [{}, { key: 5 }, { key: null }])
      expect(await call("mark", params)).toMatchObject({ outcome: "rejected", error: { code: "invalid_params" } });
    expect(times("ran 5")).toBe(0);
    expect(await call("jam")).toMatchObject({ outcome: "failed", error: { code: "jammed", message: "It is stuck." } });
  });

  test("where sees the status that a call left behind, and NaN costs only its own field", async () => {
    const { id, client, named, call } = await attach();
    const counts = async (where: string) => (await client.invokeMany(named("add"), { a: 1 }, { where })).counts;
    await call("set_level", { level: 40 });
    await until("where sees the new level", async () => (await counts("status.level > 30")).succeeded === 1);
    expect(await counts("status.level > 50")).toEqual({ declined: 1 });
    await call("set_level");
    const status = () => client.getDeviceStatus(id).then((device) => device.status);
    await until("the status has changed", async () => (await status()).level === null);
    expect((await status()).status_error).toMatch(/"level" is nan/i);
  });

  test.each(["deafen", "mute"] as const)(
    "a call runs once and is answered when the link goes %s, and breaks",
    async (fault) => {
      const { proxy, client, named, program, times } = await attachThroughProxy();
      proxy[fault]();
      const { correlation_id } = await client.broadcast(named("mark"), { key: "once" });
      if (fault === "mute") await program.printed(/ran once/);
      proxy.cut();
      expect((await client.awaitReplies(correlation_id, { timeoutMs: 20_000 })).counts).toEqual({ succeeded: 1 });
      expect(times("ran once")).toBe(1);
    },
  );

  test("events that were sent into a dead link arrive after it, in order and once", async () => {
    const { id, proxy, client, named, program, call } = await attachThroughProxy();
    const events = client.subscribe(`device(${id}).event(tick)`);
    await events.ready;
    proxy.mute();
    const { correlation_id } = await client.broadcast(named("burst"), { count: 3000 });
    await program.printed(/emitted/);
    proxy.cut();
    await client.awaitReplies(correlation_id, { timeoutMs: 20_000 });
    await call("burst", { count: 1 });
    const numbers = (await collect(events, 3001)).map(({ payload }) => (payload as { number: number }).number);
    expect(numbers).toEqual([...Array.from({ length: 3000 }, (_, at) => at + 1), 1]);
  });

  test.each([3_600_000, -3_600_000])(
    "a timed call is not early or late with a clock that is %i ms off",
    async (clockErrorMs) => {
      const { id, client, named } = await attach({ clockErrorMs });
      const timed = await client.invokeMany(
        named("mark"),
        { key: "timed" },
        { fireInMs: 400, lateToleranceMs: 20_000 },
      );
      expect(timed.counts).toEqual({ succeeded: 1 });
      const { replies } = await client.awaitReplies(timed.correlation_id);
      expect(timed.results[0].result).toBeGreaterThanOrEqual(
        timed.fire_at! * 1000 - replies[0].fired_uncertainty_ms! - 5,
      );
      const clock = await until("the offset is known", async () => (await client.getDeviceStatus(id)).clock);
      expect(Math.round(clock.offset_ms / 60_000)).toBe(-clockErrorMs / 60_000);
    },
  );

  test("a held call that is cancelled, or that the device sleeps through, does not run", async () => {
    const { client, named, program, call, times } = await attach();
    const held = await client.broadcast(named("mark"), { key: "held" }, { fireInMs: 60_000 });
    await client.cancel(held.correlation_id);
    expect((await client.awaitReplies(held.correlation_id)).counts).toEqual({ cancelled: 1 });
    program.child.kill("SIGSTOP");
    const slept = await client.broadcast(named("mark"), { key: "slept" }, { fireInMs: 100, lateToleranceMs: 50 });
    await until("its time has passed", () => Date.now() > slept.fire_at! * 1000 + 100);
    program.child.kill("SIGCONT");
    expect((await client.awaitReplies(slept.correlation_id)).counts).toEqual({ late: 1 });
    await call("add", { a: 1 });
    expect([times("ran held"), times("ran slept")]).toEqual([0, 0]);
  });

  test("cancelling aborts a running handler", async () => {
    const { client, named, program } = await attach();
    const { correlation_id } = await client.broadcast(named("work"));
    await program.printed(/working/);
    await client.cancel(correlation_id);
    const { replies } = await client.awaitReplies(correlation_id);
    expect(replies).toMatchObject([{ outcome: "failed", error: { code: "cancelled" } }]);
    await program.printed(/aborted/);
  });

  test("a stop aborts what runs, drops what is held, and stands until it is released", async () => {
    const { id, proxy, client, named, program, call, times } = await attachThroughProxy();
    const held = await client.broadcast(named("mark"), { key: "held" }, { fireInMs: 60_000 });
    await client.broadcast(named("work"));
    await program.printed(/working/);
    const stop = await client.estop(`device(${id})`);
    expect(stop).toMatchObject({ confirmed: true });
    await program.printed(/aborted/);
    expect((await client.awaitReplies(held.correlation_id)).counts).toEqual({ cancelled: 1 });
    proxy.cut();
    await until("it is back", async () => (await call("add", { a: 1 }, { timeoutMs: 1000 })).success);
    expect(await call("mark", { key: "stopped" })).toMatchObject({ outcome: "denied" });
    await client.guards.release(stop.guard_id);
    await until("it acts again", async () => (await call("mark", { key: "released" })).success);
    expect([times("ran held"), times("ran stopped"), times("stopped by admin")]).toEqual([0, 0, 1]);
  });

  test("while a handler hangs, heartbeats go on and a stop runs, and says that the handler has not returned", async () => {
    const { id, client, named, program } = await attach();
    const departures = client.subscribe(`device(${id}).event(device_offline)`);
    await departures.ready;
    // Its deadline is past the silence after which a device counts as offline.
    expect(await client.invoke(named("stubborn"), {}, { timeoutMs: 5500 })).toMatchObject({ outcome: "unknown" });
    expect(await client.estop(`device(${id})`)).toMatchObject({ confirmed: true, still_running_devices: [id] });
    const killedAt = Date.now() / 1000;
    await program.stop();
    expect((await collect(departures, 1))[0].ts).toBeGreaterThanOrEqual(killedAt - 0.1);
  });

  test("the failsafe stops a device that is cut off, and reports that when it is back", async () => {
    const { id, proxy, client, named, program } = await attachThroughProxy({ failsafe: 3 });
    const events = client.subscribe(`device(${id}).event(failsafe_triggered)`);
    await events.ready;
    await client.broadcast(named("work"));
    await program.printed(/working/);
    proxy.refuse(true);
    await Promise.all([program.printed(/aborted/), program.printed(/stopped by failsafe/)]);
    proxy.refuse(false);
    expect(await collect(events, 1)).toMatchObject([{ payload: { after_ms: 3000, stopped: true } }]);
  });

  test("a stop and its answer overtake a large result on a slow link", async () => {
    const link = await startSlowLink(fleet.cluster.url, { rate: 64_000 });
    cleanups.push(link.stop);
    const { id, client, named, program } = await attach({ url: link.url });
    await client.broadcast(named("image"), { count: 4_000_000 });
    await program.printed(/imaged/);
    await until("the result is on its way", () => link.bytes.up > 60_000);
    const before = link.bytes.up;
    expect(await client.estop(`device(${id})`, { timeoutMs: 20_000 })).toMatchObject({ confirmed: true });
    expect(link.bytes.up - before).toBeLessThan(1_000_000);
  });

  test("a result of 7 MB arrives whole, and one past the limit fails without costing the link", async () => {
    const { call } = await attach();
    const { result } = (await call("image", { count: 7_000_000 })) as { result: { base64: string } };
    expect(Buffer.from(result.base64, "base64").equals(Buffer.alloc(7_000_000, 7))).toBe(true);
    expect(await call("image", { count: 9_000_000 })).toMatchObject({ error: { code: "limit_exceeded" } });
    expect(await call("mark", { key: "x".repeat(300_000) })).toMatchObject({ success: true });
  });

  test("a generator streams in order through a broken link, and is closed when its reader leaves", async () => {
    const { proxy, client, named, times } = await attachThroughProxy();
    const stream = client.stream(named("ticks"), { count: 100 });
    const chunks = [];
    for await (const chunk of stream) if (chunks.push(chunk) === 10) proxy.cut();
    expect(chunks).toEqual(Array.from({ length: 100 }, (_, at) => at + 1));
    expect(await stream.result()).toMatchObject({ success: true, result: 100 });
    await collect(client.stream(named("ticks"), { count: 1e9 }), 3);
    await until("both generators are closed", () => times("closed") === 2);
  });

  test("it hears other devices' events, and answers mail", async () => {
    const { id, client, program } = await attach();
    const { url, token } = fleet.cluster;
    const friend = await startDevice({ id: `${id}-friend`, events: { knock: {} } }, { url, token });
    cleanups.push(friend.stop);
    for (const number of [1, 2]) friend.emit("knock", { number });
    await program.printed(/heard 1\nheard 2/);
    expect((await client.messages.send(id, "hi", { waitMs: 20_000 })).reply).toMatchObject({ text: "echo hi" });
  });

  test("it waits for a control plane that is away, and uses any of its URLs", async () => {
    const [dead, proxy] = await Promise.all([0, 1].map(() => startFlakyProxy(fleet.cluster.url)));
    cleanups.push(dead.stop, proxy.stop);
    for (const each of [dead, proxy]) each.refuse(true);
    const { program, call } = await launch({ url: `${dead.url},${proxy.url}` });
    await program.printed(/Still trying/);
    proxy.refuse(false);
    await program.printed(/^ready$/m);
    expect(await call("add", { a: 1 })).toMatchObject({ success: true });
  });

  test("it moves off a dispatcher that is stopping, and its running call is answered on the other", async () => {
    const leaving = await fleet.cluster.add("dispatcher");
    const staying = await startFlakyProxy(fleet.cluster.url);
    cleanups.push(staying.stop);
    staying.refuse(true);
    const { client, named, program } = await attach({ url: `${leaving.url},${staying.url}` });
    const { correlation_id } = await client.broadcast(named("work"));
    await program.printed(/working/);
    staying.refuse(false);
    await leaving.kill("SIGTERM");
    await until("it is called on the other", async () => (await client.invoke(named("add"), { a: 1 })).success);
    await client.cancel(correlation_id);
    expect((await client.awaitReplies(correlation_id)).counts).toEqual({ failed: 1 });
  });

  test("on SIGTERM it answers its calls, closes its hardware and leaves", async () => {
    const { id, client, named, program } = await attach();
    const { correlation_id } = await client.broadcast(named("work"));
    await program.printed(/working/);
    expect(await program.stop("SIGTERM")).toBe(0);
    await program.printed(/aborted\ndisconnected/);
    expect((await client.awaitReplies(correlation_id)).counts).toEqual({ failed: 1 });
    await until("it is offline", async () => !(await isOnline(id)));
  });

  test("it gives up on a wrong token, and when another device takes its id", async () => {
    expect(await (await launch({ token: "wrong" })).exitCode()).toBe(1);
    const first = await attach();
    const second = await attach({ id: first.id });
    expect(await first.exitCode()).toBe(1);
    expect(await second.call("add", { a: 1 })).toMatchObject({ success: true });
  });
}
