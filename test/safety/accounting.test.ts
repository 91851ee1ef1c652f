// What a call says of the devices and params that it left out, and what a dry run predicts.
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { z } from "zod";
import { runCli } from "../support/cli.ts";
import { connectMcp, type McpHost } from "../support/mcp.ts";
import { freshName, useRobots } from "./robots.ts";

const { fleet, as, robot } = useRobots();
let host: McpHost;
beforeAll(async () => void (host = await connectMcp(fleet.cluster, "http")));
afterAll(() => host.close());
const cli = (...args: string[]) =>
  runCli([...args, "--url", fleet.cluster.url, "--token", fleet.cluster.token], { env: { FLEETCALL_OUTPUT: "text" } });

test("every kind of call names the devices that were offline or lack the function, and the params that it ignored", async () => {
  const zone = freshName("zone");
  const [, away] = [await robot({ labels: { zone } }), await robot({ labels: { zone } })];
  const lamp = await fleet.device({ id: freshName("lamp"), labels: { zone } });
  await away.device.stop();
  const [selector, params] = [`device(zone:${zone}).function(move)`, { note: 1 }];
  const lacking = { without_function: 1, without_function_devices: [lamp.id], ignored_params: ["note"] };
  const started = await as.agent.broadcast(selector, params);
  const results = [
    started,
    await as.agent.awaitReplies(started.correlation_id),
    await as.agent.invoke(selector, params),
    await as.agent.invoke(selector, params, { idempotencyKey: zone }),
    await as.agent.stream(selector, params).result(),
    await as.agent.invokeMany(selector, params),
    (await host.call("invoke", { selector, params })).answer,
    (await host.call("invoke_many", { selector, params })).answer,
  ];
  for (const result of results) expect(result).toMatchObject({ offline: 1, offline_devices: [away.id], ...lacking });
  expect(await as.agent.invokeDeviceWithFallback(`device(zone:${zone})`, "move", params)).toMatchObject(lacking);
  expect(await cli("invoke", selector)).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(`Offline.*${away.id}[^]*Without.*${lamp.id}`),
  });
  expect(await as.agent.invokeMany("function(move)")).not.toHaveProperty("without_function");
});

test("did_not_run is the part of failed that never started", async () => {
  const [denied, failing] = [
    await robot(),
    await robot({ functions: { move: rpc({ handler: () => Promise.reject(new Error("jam")) }) } }),
  ];
  await as.admin.guards.addRule("no", denied.self, { effect: "deny" });
  const result = await as.agent.invokeMany(`device([${denied.id},${failing.id}]).function(move)`);
  expect([result, await as.agent.awaitReplies(result.correlation_id)]).toMatchObject([
    { failed: 2, did_not_run: 1 },
    { did_not_run: 1 },
  ]);
});

test("a misspelt param does not act, but does not keep a stop function from running", async () => {
  const estop = rpc({ params: z.object({ hard: z.boolean().default(true) }), handler: ({ hard }) => hard });
  const { self, move, settled } = await robot({ functions: { estop } });
  const rejected = {
    outcome: "rejected",
    error: { code: "invalid_params", message: expect.stringContaining('Did you mean "speed_mm"?') },
  };
  expect(await as.agent.invoke(move, { speed: 5 })).toMatchObject(rejected);
  expect((await as.agent.invokeMany(move, { speed: 5 }, { maxConcurrency: 1 })).errors).toMatchObject([rejected]);
  expect(await settled()).toEqual([]);
  expect(await as.agent.invoke(`${self}.function(estop)`, { hardd: false })).toMatchObject({
    result: true,
    ignored_params: ["hardd"],
  });
});

test("a dry run predicts each outcome of the real call", async () => {
  const zone = freshName("zone");
  const slow = rpc({ params: z.object({ speed_mm: z.number().max(100) }), handler() {} });
  const add = (status: object, more = {}) => robot({ labels: { zone }, status, ...more });
  const all = [
    await add({ battery: 90 }),
    await add({ battery: 5 }),
    await add({}),
    await add({ battery: 90 }, { functions: { move: slow } }),
    await add({ battery: 90 }),
  ];
  await as.rival.guards.claim(all[4].self, { forMs: 60_000 });
  const call = (dryRun: boolean) =>
    as.agent.invokeMany(
      `device(zone:${zone}).function(move)`,
      { speed_mm: 200 },
      { where: "status.battery > 30", dryRun },
    );
  const predicted = await call(true);
  expect(all.flatMap(({ log }) => log)).toEqual([]);
  const { succeeded, ...others } = (await call(false)).counts;
  expect(others).toEqual({ declined: 1, predicate_error: 1, rejected: 1, denied: 1 });
  expect(predicted).toMatchObject({ candidates: 5, would_run: succeeded, would_not_run: others });
  const outcomes = all.map(({ id }) => predicted.targets.find(({ device_id }) => device_id === id).outcome);
  expect(outcomes).toEqual([undefined, "declined", "predicate_error", "rejected", "denied"]);
  const { stdout } = await cli(
    "invoke-many",
    `device(zone:${zone}).function(move)`,
    "--where",
    "battery > 30",
    "--dry-run",
  );
  expect(stdout).toContain("5 targets, of which 1 would run");
});

test("a dry run says that a call would wait for approval, and warns of several acting functions on one device", async () => {
  const { id, self, move } = await robot();
  await as.admin.guards.addRule("ask", move, { effect: "ask" });
  const dry = (selector: string) => as.agent.broadcast(selector, {}, { dryRun: true });
  expect(await dry(move)).toMatchObject({ awaiting_approval: { rule: "ask" } });
  expect(await as.admin.approvals.list()).toEqual({ approvals: [] });
  const warningsOf = async (names: string) =>
    (await as.agent.invokeMany(`${self}.function(${names})`, {}, { dryRun: true })).warnings;
  expect([await warningsOf("*ve"), await warningsOf("[move,position,estop]")]).toEqual([
    [expect.stringMatching(`2 acting functions on the device ${id}.*drive, move`)],
    undefined,
  ]);
});
