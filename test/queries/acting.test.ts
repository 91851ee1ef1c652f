// `among`, `retry` and `last`: calls to some of an earlier operation's devices, and to no others.
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { expect, test } from "@jest/globals";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { operationSpec } from "../../client/calls/requests.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { codeOf, useTokens } from "../support/tokens.ts";
import { startPumps } from "./pumps.ts";

const fleet = useFleet({ dispatchers: 2 });
const tokenFor = useTokens(fleet);
const cli = (...args: string[]) =>
  runCli(args, { env: { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token } });

async function afterReading() {
  const pumps = await startPumps(fleet);
  const { correlation_id: among } = await fleet.clients[0].invokeMany(`${pumps.all}.function(read)`);
  pumps.taken();
  return { ...pumps, among, vent: `${pumps.all}.function(vent)` };
}

test("among narrows every kind of call, and never widens one", async () => {
  const { among, vent, all, ids, taken } = await afterReading();
  const client = fleet.clients[1];
  const high = { among, amongWhere: "result.bar > limit", bindings: { limit: 2 } };
  expect(await client.invokeMany(vent, {}, high)).toMatchObject({ among, candidates: 2, succeeded: 2 });
  expect(taken()).toEqual(["3 vent", "5 vent"]);
  const { correlation_id } = await client.broadcast(`device(${ids[0]}, line:a).function(vent)`, {}, { among });
  await client.awaitReplies(correlation_id);
  expect(taken()).toEqual(["0 vent"]);
  const one = { among, amongWhere: "has(error)" };
  await client.invoke(vent, {}, one);
  await client.stream(vent, {}, one).result();
  await client.invokeDeviceWithFallback(all, "vent", {}, one);
  expect(taken()).toEqual(["4 vent", "4 vent", "4 vent"]);
  expect(await client.invokeMany(vent, {}, { ...high, dryRun: true })).toMatchObject({ would_run: 2 });
  expect(taken()).toEqual([]);
});

test("an empty set, and every mistake, calls nothing", async () => {
  const { among, vent, ids, taken } = await afterReading();
  const refusal = (options, selector = vent) =>
    fleet.clients[0].invokeMany(selector, {}, options).catch((error) => error);
  expect(await refusal({ among, amongWhere: "result.bar > 99" })).toMatchObject({ code: "no_match" });
  expect((await refusal({ among, amongWhere: "result.barr > 1" })).message).toContain("Did you mean result.bar?");
  const elsewhere = await refusal({ among, amongWhere: "result.bar > 4" }, `device(${ids[0]}).function(vent)`);
  expect(elsewhere).toMatchObject({ code: "no_match", message: expect.stringContaining("none of the 1 devices") });
  expect(await refusal({ amongWhere: "true" })).toMatchObject({ code: "invalid_argument" });
  expect(await refusal({ among, amongWhere: " " })).toMatchObject({ code: "invalid_predicate" });
  expect(await refusal({ among, amongWhere: "result.bar >" })).toMatchObject({ code: "invalid_predicate" });
  expect(await refusal({ among: "" })).toMatchObject({ code: "invalid_argument" });
  expect(await refusal({ among: "br-000000000000000000000000" })).toMatchObject({ code: "not_found" });
  const options = { among, everyMs: 100 } as never;
  expect(await codeOf(fleet.clients[0].schedules.create(vent, {}, options))).toBe("invalid_argument");
  expect(taken()).toEqual([]);
});

test("a control plane that does not know among refuses the call", async () => {
  const { among, vent, taken } = await afterReading();
  const transport = createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "1.1" });
  const spec = { ...operationSpec(vent, {}, { among }), among: undefined };
  const headers = { authorization: `Bearer ${fleet.cluster.token}` };
  const reports = createClient(InvokeService, transport).invokeMany({ spec }, { headers });
  await expect(reports[Symbol.asyncIterator]().next()).rejects.toThrow(/selector/);
  expect(taken()).toEqual([]);
});

test("retry repeats what failed or did not run, with the same params, and nothing else", async () => {
  const { all, taken, mend, unplug, start } = await startPumps(fleet);
  const [client] = fleet.clients;
  await unplug(5);
  const options = { where: "hours != 20", timeoutMs: 1500 };
  const first = await client.invokeMany(`${all}.function([read,vent,hang])`, { seconds: 2 }, options);
  expect(first).toMatchObject({ offline: 1, counts: { failed: 1, unknown: 1, declined: 3, succeeded: 10 } });
  await expect(client.retry(first.correlation_id, { outcomes: ["offline"] })).rejects.toThrow(
    `Every device that was picked from ${first.correlation_id} is offline (1)`,
  );
  taken();
  mend();
  await start(5);
  const second = await client.retry(first.correlation_id);
  expect(taken()).toEqual(["4 read", "5 hang", "5 read", "5 vent"]);
  expect(second).toMatchObject({ among: first.correlation_id, succeeded: 4 });
  expect(second.results.find((row) => row.function === "vent").result).toEqual({ seconds: 2 });
  expect(await codeOf(client.retry("last"))).toBe("no_match");

  await client.retry(first.correlation_id, { outcomes: ["unknown"], timeoutMs: 1000 });
  expect(taken()).toEqual(["0 hang"]);
  await expect(client.retry("last")).rejects.toThrow("1 are unknown and may have run");
  expect(await codeOf(client.retry("last", { outcomes: ["pending"] as never }))).toBe("invalid_argument");
});

test("a retry keeps a rollout's limits, and a firing time that is still ahead", async () => {
  const { all, ids, taken } = await startPumps(fleet);
  const [client] = fleet.clients;
  const rollout = { maxConcurrency: 1, maxFailures: 0 };
  await client.invokeMany(`device([${ids[4]},${ids[5]}]).function(read)`, {}, rollout);
  expect(await client.retry("last")).toMatchObject({ halted: true, counts: { failed: 1, cancelled: 1 } });
  expect(taken()).toEqual(["4 read", "4 read"]);

  const { fire_at } = await client.broadcast(`${all}.function(vent)`, {}, { fireInMs: 60_000 });
  await client.cancel("last");
  await client.awaitReplies("last");
  expect((await client.retry("last", { dryRun: true })).fire_at).toBeCloseTo(fire_at, 2);
});

test("a retry is for the operation's own token and operators, and goes through the guards", async () => {
  const { among, all, taken } = await afterReading();
  const { client: agent } = await tokenFor("bystander", { role: "agent" });
  expect(await codeOf(agent.retry(among))).toBe("permission_denied");
  const { guard_id, correlation_id } = await fleet.clients[0].estop(all);
  expect(await fleet.clients[0].retry(among)).toMatchObject({ counts: { denied: 1 } });
  await expect(fleet.clients[0].retry(correlation_id)).rejects.toThrow("repeat the estop");
  await fleet.clients[0].guards.release(guard_id);
  expect(taken()).toEqual([]);
});

test("last is the token's own latest operation, through any dispatcher", async () => {
  const { all } = await startPumps(fleet);
  const { client } = await tokenFor("latecomer", { role: "agent" });
  expect(await codeOf(client.getOperation("last"))).toBe("not_found");
  const own = await client.invokeMany(`${all}.function(vent)`);
  for (let round = 0; round < 10; round++) {
    const { correlation_id } = await fleet.clients[round % 2].invokeMany(`${all}.function(vent)`);
    expect((await fleet.clients[1 - (round % 2)].awaitReplies("last")).correlation_id).toBe(correlation_id);
  }
  expect((await client.getOperation("last")).correlation_id).toBe(own.correlation_id);
});

test("the CLI reads, acts on what it found, and retries", async () => {
  const { vent, among, taken, mend } = await afterReading();
  expect(await cli("invoke-many", vent, "--among", "last", "--among-where", "result.bar < 1")).toMatchObject({
    code: 0,
  });
  expect(await cli("broadcast", vent, "--among", among, "--among-where", "false")).toMatchObject({ code: 4 });
  expect(await cli("retry", among)).toMatchObject({ code: 3 });
  mend();
  expect(await cli("retry", "last", "--outcome", "failed,late")).toMatchObject({ code: 0 });
  expect(taken()).toEqual(["0 vent", "4 read", "4 read"]);
});

test("a misspelt outcome, a key with last, and retry last after a failed invoke call nothing", async () => {
  const { among, vent, ids, taken } = await afterReading();
  const [client] = fleet.clients;
  const misspelt = client.invokeMany(vent, {}, { among, amongWhere: 'outcome != "success"' });
  await expect(misspelt).rejects.toThrow(/no outcome "success".*succeeded/);
  await expect(client.invokeMany(vent, {}, { among: "last", idempotencyKey: "k" })).rejects.toThrow(/Give the corr/);
  expect(taken()).toEqual([]);
  expect(await client.invoke(`device(${ids[4]}).function(read)`)).toMatchObject({ success: false });
  taken();
  await expect(client.retry("last")).rejects.toThrow(`give its id, ${among}`);
  expect(taken()).toEqual([]);
  const listed = await client.query({ from: "results", of: among, where: "outcome IN ('failed', 'late')" });
  expect(listed.matched).toBe(1);
  await expect(client.query({ from: "calls", where: 'ts > "2030-01-01"' })).rejects.toThrow(/since or until/);
});
