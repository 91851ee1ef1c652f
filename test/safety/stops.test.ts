import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { z } from "zod";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { connectMcp } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { codeOf, collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { DAY_MS, endsOf, freshName, useRobots } from "./robots.ts";

const { fleet, as, tokens, newToken, robot } = useRobots({ dispatchers: 2 });
const [start, scratch] = [backgroundCommands(), scratchFolders()];
const cli = (args: string[], output = "text") =>
  runCli(args, { env: { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: tokens.admin, FLEETCALL_OUTPUT: output } });
const isOnline = async (id: string) => (await as.admin.getDeviceStatus(id)).online;

test("a stop aborts what runs before it calls the stop function, refuses what acts, and lets reads through", async () => {
  const { id, self, move, log } = await robot({}, 1);
  const driving = as.agent.invoke(`${self}.function(drive)`);
  await until("it drives", () => log.length > 0);
  const stop = await as.rival.estop(self, { reason: "smoke" });
  expect(stop).toMatchObject({
    confirmed: true,
    stored: true,
    counts: { succeeded: 1 },
    without_function: 0,
    offline: 0,
  });
  const named = expect.stringMatching(new RegExp(`${stop.guard_id}, set by rival,.*smoke`));
  expect(await driving).toMatchObject({ outcome: "failed", error: { code: "cancelled", message: named } });
  expect(await as.admin.invoke(move)).toMatchObject({ outcome: "denied", error: { code: "stopped", message: named } });
  expect(await as.agent.invoke(`${self}.function(position)`)).toMatchObject({ success: true });
  expect(log.toSorted()).toEqual(["aborted", "drive", "estop"]);
  expect(await as.agent.getDeviceStatus(id)).toMatchObject({ stopped: true });
  expect((await as.agent.discover(self)).results).toMatchObject([{ stopped: true }]);
  expect((await as.agent.guards.list()).guards).toMatchObject([
    { kind: "stop", by: "rival", reason: "smoke", device_ids: [id] },
  ]);
});

test("nothing moves on release: held and queued calls, the rest of a rollout and a waiting approval are cancelled", async () => {
  const zone = freshName("zone");
  const [first, second, absent] = [
    await robot({ labels: { zone } }),
    await robot({ labels: { zone } }, 1),
    await robot({ labels: { zone } }),
  ];
  const thinId = freshName("thin");
  const thin = await startThinDevice(thinId, [fleet.cluster.url], fleet.cluster.token);
  await absent.device.stop();
  const started = [
    await as.agent.broadcast(first.move, {}, { fireInMs: DAY_MS }),
    await as.agent.broadcast(`device(${thinId}).function(work)`, {}, { fireInMs: DAY_MS }),
    await as.agent.broadcast(absent.move, {}, { queueForMs: DAY_MS }),
    await as.agent.broadcast(`device(zone:${zone}).function(drive)`, {}, { maxConcurrency: 1 }),
  ];
  await as.admin.guards.addRule("ask", second.move, { effect: "ask" });
  started.push(await as.agent.broadcast(second.move));
  await until("the rollout has begun", () => first.log.length + second.log.length > 0);

  const stop = await as.agent.estop(`device([${first.id},${second.id},${absent.id},${thinId}])`);
  await as.operator.guards.release(stop.guard_id);
  const back = await robot({ id: absent.id, labels: { zone } });
  const ends = await Promise.all(started.map(({ correlation_id }) => endsOf(as.admin, correlation_id)));
  thin.stop();
  const cancelled = "cancelled cancelled";
  expect(ends.map((each) => each.sort())).toEqual([
    [cancelled],
    [cancelled],
    [cancelled],
    [cancelled, "failed cancelled"],
    [cancelled],
  ]);
  expect([...(await first.settled()), ...(await second.settled())].sort()).toEqual([
    "aborted",
    "drive",
    "estop",
    "estop",
  ]);
  expect([await back.settled(), thin.called]).toEqual([[], ["estop"]]);
  expect(await as.admin.approvals.list()).toEqual({ approvals: [] });
  expect(await as.agent.invoke(first.move)).toMatchObject({ success: true });
});

test("a call that a device held while it was away through a stop and its release does not fire", async () => {
  const proxy = await startFlakyProxy(fleet.cluster.url);
  const { id, self, move, settled } = await robot({}, 0, { url: proxy.url });
  const { correlation_id } = await as.agent.broadcast(move, {}, { fireInMs: DAY_MS });
  await settled();
  proxy.refuse(true);
  await until("it is away", async () => !(await isOnline(id)));
  await as.admin.guards.release((await as.agent.estop(self)).guard_id);
  proxy.refuse(false);
  expect(await endsOf(as.admin, correlation_id)).toEqual(["cancelled cancelled"]);
  await proxy.stop();
});

test("a device that returns, joins or is relabelled into the selector gets the stop before any other call", async () => {
  const zone = freshName("zone");
  const [away, outside] = [await robot({ labels: { zone } }), await robot({}, 1)];
  const status = { location: "hall" };
  const walker = await robot({ status: () => status });
  await away.device.stop();
  const stop = await as.agent.estop(`device(zone:${zone})`);
  expect(stop).toMatchObject({ confirmed: false, candidates: 0, offline: 1, offline_devices: [away.id] });
  await as.agent.estop(`device(location:${zone})`);

  const arrivals = [
    await robot({ id: away.id, labels: { zone } }, 1),
    await robot({ labels: { zone } }),
    outside,
    walker,
  ];
  await outside.device.update({ labels: { zone } });
  status.location = zone;
  for (const { log, move, settled } of arrivals) {
    await until("its stop function has run", () => log.length > 0);
    expect(await as.agent.invoke(move)).toMatchObject({ error: { code: "stopped" } });
    expect(await settled()).toEqual(["estop"]);
  }
  const audited = () => collect(as.admin.access.audit({ action: "latch_stop", correlationId: stop.guard_id }));
  await until("each is in the audit log", async () => (await audited()).length === 3);
});

test("a device cannot leave a stop by changing its labels, its location or its process", async () => {
  const zone = freshName("zone");
  const status = { location: zone };
  const [relabelled, walker, restarted] = [
    await robot({ labels: { location: zone } }),
    await robot({ status: () => status }),
    await robot({ labels: { location: zone }, ephemeral: true }),
  ];
  const { guard_id } = await as.agent.estop(`device(location:${zone})`);
  await relabelled.device.update({ labels: { location: "elsewhere" } });
  status.location = "elsewhere";
  await until("it has moved", async () => (await as.admin.getDeviceStatus(walker.id)).location === "elsewhere");
  await restarted.device.stop();
  await robot({ id: restarted.id }, 1);
  const codes = () =>
    Promise.all([relabelled, walker, restarted].map(async ({ move }) => (await as.rival.invoke(move)).error?.code));
  expect(await codes()).toEqual(["stopped", "stopped", "stopped"]);
  await as.admin.guards.release(guard_id);
  expect(await codes()).toEqual([undefined, undefined, undefined]);
});

test("two stops on one device each call its stop function, and both have to be released", async () => {
  const { self, move, settled } = await robot();
  const [one, other] = [await as.agent.estop(self), await as.agent.estop(self)];
  await as.operator.guards.release(one.guard_id);
  expect((await as.agent.invoke(move)).error.message).toContain(other.guard_id);
  expect(await codeOf(as.operator.guards.release(one.guard_id))).toBe("not_found");
  await as.operator.guards.release(other.guard_id);
  await as.agent.invoke(move);
  expect(await settled()).toEqual(["estop", "estop", "move 500"]);
});

test("a token stops only the devices whose stop function it may call, and only an operator releases", async () => {
  const zone = freshName("zone");
  const [mine, watched, hidden] = [
    await robot({ labels: { zone } }),
    await robot({ labels: { zone } }),
    await robot({ labels: { zone } }),
  ];
  const allow = [`${mine.self}.function(estop)`, `${watched.self}.function(position)`];
  const { client } = await newToken(freshName("narrow"), { role: "agent", allow });
  const stop = await client.estop(`device(zone:${zone})`);
  expect(stop).toMatchObject({ confirmed: false, counts: { succeeded: 1, denied: 1 } });
  const moves = await Promise.all(
    [mine, watched, hidden].map(async ({ move }) => (await as.agent.invoke(move)).success),
  );
  expect(moves).toEqual([false, true, true]);
  expect(await codeOf(client.guards.release(stop.guard_id))).toBe("permission_denied");
  const host = await connectMcp(fleet.cluster, "http");
  expect((await host.call("claim", { action: "release", guard_id: stop.guard_id })).text).toContain(
    "A person must release",
  );
  await host.close();
  expect((await as.admin.guards.list()).guards).toMatchObject([{ guard_id: stop.guard_id, device_ids: [mine.id] }]);
});

test("every function labelled safety:stop is called, and a device with none is latched and named", async () => {
  const zone = freshName("zone");
  const halted = [];
  const halt = rpc({ labels: { safety: ["critical", "stop"] }, handler: () => void halted.push(1) });
  await robot({ labels: { zone }, functions: { halt } });
  const lamp = await fleet.device({ id: freshName("lamp"), labels: { zone }, functions: { on: { handler() {} } } });
  const stop = await as.agent.estop(`device(zone:${zone})`);
  expect(stop).toMatchObject({
    confirmed: false,
    succeeded: 2,
    without_function: 1,
    without_function_devices: [lamp.id],
  });
  expect([halted, (await as.agent.invoke(`device(${lamp.id}).function(on)`)).error.code]).toEqual([[1], "stopped"]);
});

test("the command leads with what may still be moving, and exits 0 only if every device confirmed", async () => {
  const zone = freshName("zone");
  const fail = rpc({ handler: () => Promise.reject(new Error("the relay is stuck")) });
  const [sound, away, stuck] = [
    await robot({ labels: { zone } }),
    await robot({ labels: { zone } }),
    await robot({ labels: { zone }, functions: { estop: fail } }),
  ];
  await away.device.stop();
  const partial = await cli(["estop", `device(zone:${zone})`]);
  expect(partial.stdout).toMatch(
    new RegExp(
      `^2 devices may still be moving:\\n +${stuck.id} .*relay is stuck\\n +${away.id} +offline[^]*1 device confirmed`,
    ),
  );
  const runs = [
    partial,
    await cli(["estop", sound.self], "json"),
    await cli(["estop", `device(zone:${zone}x)`]),
    await cli(["estop"]),
    await cli(["estop", sound.move]),
  ];
  expect(runs.map(({ code }) => code)).toEqual([3, 0, 4, 2, 1]);
  expect(runs[2].stdout).toMatch(/^No device matches, so nothing was stopped. .*zone/);
  const { guard_id } = JSON.parse(runs[1].stdout);
  expect((await cli(["guards"])).stdout).toContain(guard_id);
  expect(await cli(["release", guard_id])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("2 other stops still stand"),
  });
});

test("a stop and its release are one event each, which matches only by name and under any of its devices", async () => {
  const [one, other] = [await robot(), await robot()];
  const subscriptions = ["event([stop_set,stop_released])", `${other.self}.event(stop_set)`, "event(*)"].map((each) =>
    as.agent.subscribe(each),
  );
  await Promise.all(subscriptions.map(({ ready }) => ready));
  const { guard_id } = await as.agent.estop(`device([${one.id},${other.id}])`, { reason: "smoke" });
  await as.operator.guards.release(guard_id);
  expect(await collect(subscriptions[0], 2)).toMatchObject([
    { event: "stop_set", payload: { guard_id, by: "agent", reason: "smoke", devices: 2 } },
    { event: "stop_released", payload: { guard_id, by: "operator" } },
  ]);
  expect(await collect(subscriptions[1], 1)).toMatchObject([{ device_id: other.id }]);
  // A device's own event of that name is an ordinary one.
  (await fleet.device({ id: freshName("own"), events: { stop_set: {} } })).emit("stop_set", { own: true });
  expect(await collect(subscriptions[2], 1)).toMatchObject([{ payload: { own: true } }]);
  const actions = (await collect(as.admin.access.audit({ limit: 1000 }))).filter(({ subject }) => subject === guard_id);
  expect(actions.map(({ action, caller }) => `${action} ${caller}`).sort()).toEqual([
    "estop agent",
    "release_guard operator",
  ]);
});

test("the MCP tool stops, and is an error unless every device confirmed", async () => {
  const [sound, away] = [await robot(), await robot()];
  await away.device.stop();
  const host = await connectMcp(fleet.cluster, "http", { token: tokens.agent });
  const answers = [
    await host.call("estop", { selector: sound.self }),
    await host.call("estop", { selector: away.self }),
  ];
  await host.close();
  expect(answers).toMatchObject([
    { isError: false, answer: { confirmed: true } },
    { isError: true, answer: { offline_devices: [away.id], next: expect.stringContaining("may still be moving") } },
  ]);
});

test.each(["the SDK", "MCP"])(
  "a fallback from %s whose attempt a stop aborts tries no further device, even after the release",
  async (route) => {
    let letGo: () => void;
    const drive = rpc({
      handler: (_, { signal }) => new Promise<void>((resolve) => (letGo = resolve)).then(() => signal.throwIfAborted()),
    });
    const [slow, next] = [await robot({ functions: { drive } }), await robot()];
    const host = await connectMcp(fleet.cluster, "http", { token: tokens.agent });
    const device_ids = [slow.id, next.id];
    const trying =
      route === "MCP"
        ? host.call("invoke_device_with_fallback", { device_ids, function: "drive" }).then(({ answer }) => answer)
        : as.agent.invokeDeviceWithFallback(device_ids, "drive");
    await until("it drives", () => letGo !== undefined);
    const stop = await as.rival.estop(slow.self);
    expect(stop).toMatchObject({ confirmed: true, still_running_devices: [slow.id] });
    await as.operator.guards.release(stop.guard_id);
    letGo();
    expect([await trying, await next.settled()]).toMatchObject([{ success: false, error: { code: "cancelled" } }, []]);
    await host.close();
  },
);

test("a device is warned at its start of a failsafe or a stop function that could not stop it", async () => {
  const warnings: string[] = [];
  const options = { onError: (error: Error) => void warnings.push(error.message) };
  await fleet.device({ id: freshName("bare"), failsafe: { afterMs: 60_000 } }, 0, options);
  await robot({ functions: { estop: rpc({ params: z.object({ hard: z.boolean() }), handler() {} }) } }, 0, options);
  await robot({ failsafe: { afterMs: 60_000 } }, 0, options);
  expect(warnings).toEqual([
    expect.stringContaining("no stop function"),
    expect.stringContaining('needs the param "hard"'),
  ]);
});

test("a YAML device's stop function takes a stray param and any number of runs, and its failsafe runs it", async () => {
  const [folder, id] = [scratch(), freshName("yaml")];
  const stop = "{ run: [sh, -c, 'echo >> stopped; sleep 0.5'], max_processes: 1 }";
  writeFileSync(join(folder, "arm.yaml"), `id: ${id}\nfailsafe: { after: 3s }\nfunctions:\n  estop: ${stop}\n`);
  const proxy = await startFlakyProxy(fleet.cluster.url);
  await start(["run", "arm.yaml"], { cwd: folder, env: { FLEETCALL_URL: proxy.url, FLEETCALL_TOKEN: tokens.admin } });
  const runs = await Promise.all([1, 2, 3].map((why) => as.agent.invoke(`device(${id}).function(estop)`, { why })));
  expect(runs.map(({ success }) => success)).toEqual([true, true, true]);
  await proxy.stop();
  await until("it has stopped itself", () => readFileSync(join(folder, "stopped")).length > 3);
});
