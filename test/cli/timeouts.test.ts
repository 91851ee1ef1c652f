import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { harmless } from "../../client/connection/plans.ts";
import { callerOf } from "../../client/fleet.ts";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { timeLeftMs } from "../../edge-agent/calls/relayed.ts";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { collect, useTokens } from "../support/tokens.ts";

const fleet = useFleet();
const [newToken, start, scratch] = [useTokens(fleet), backgroundCommands(), scratchFolders()];

/** Each function answers with the tens of seconds that its call was given. */
async function oven(id: string) {
  const ran: string[] = [];
  const timed = (name: string, timeoutMs?: number) =>
    rpc({ timeoutMs, handler: (_, context) => (ran.push(name), Math.ceil(timeLeftMs(context) / 10_000 - 0.1) * 10) });
  const functions = { bake: timed("bake", 600_000), peek: timed("peek", 10_000), light: timed("light") };
  await fleet.device({ id, functions: { ...functions, estop: timed("estop", 1) } });
  return ran;
}

test("a function's own time-out is the default of every kind of call, and each runs once", async () => {
  const ran = await oven("oven-1");
  const { client } = await newToken("thrifty", { role: "agent", rate: { calls: 4, periodMs: 3_600_000 } });
  const bake = "device(oven-1).function(bake)";
  expect((await client.invoke(bake)).result).toBe(600);
  expect((await client.invoke(bake, {}, { idempotencyKey: "once" })).result).toBe(600);
  expect((await client.invokeDeviceWithFallback(["oven-1"], "bake")).result).toBe(600);
  expect((await client.invokeMany(bake)).results[0].result).toBe(600);
  expect(ran).toEqual(["bake", "bake", "bake", "bake"]);
  expect((await client.discover(bake)).results).toMatchObject([{ timeout: 600 }]);
});

test("a call's own time-out wins, several functions get the longest, and a stop gets no less than usual", async () => {
  await oven("oven-2");
  const [client] = fleet.clients;
  const given = async (name: string, options = {}) =>
    (await client.invokeMany(`device(oven-2).function(${name})`, {}, options)).results[0].result;
  expect(await given("bake", { timeoutMs: 20_000 })).toBe(20);
  expect([await given("peek"), await given("light"), await given("estop"), await given("*")]).toEqual([
    10, 30, 30, 600,
  ]);
});

test("a caller that does not offer to wait longer is answered within the usual time", async () => {
  await oven("oven-3");
  const response = await fetch(`${fleet.cluster.url}/fleetcall.v1.InvokeService/Invoke`, {
    method: "POST",
    headers: { authorization: `Bearer ${fleet.cluster.token}`, "content-type": "application/json" },
    body: JSON.stringify({ selector: "device(oven-3).function(bake)" }),
  });
  expect(await response.json()).toMatchObject({ outcome: { resultJson: "30" } });
  const results = await callerOf(fleet.clients[0]).run(harmless({}), async (attempt) => {
    const spec = { selector: "device(oven-3).function(bake)" };
    const responses = await collect(attempt.client(InvokeService).invokeMany({ spec }, attempt.options));
    return responses.flatMap(({ report }) => report.outcomes.map(({ resultJson }) => resultJson));
  });
  expect(results).toEqual(["30"]);
});

test("a command's timeout is its calls' default, and its caller learns why it was ended", async () => {
  const file = join(scratch(), "box.yaml");
  const functions = "  backup: { run: ['true'], timeout: 10m }\n  hang: { run: [sleep, '60'], timeout: 200ms }\n";
  writeFileSync(file, `id: box\nfunctions:\n${functions}`);
  const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  await start(["run", file], { env });
  const [client] = fleet.clients;
  const { correlation_id } = JSON.parse((await runCli(["invoke-many", "function(backup)"], { env })).stdout);
  expect((await client.getOperation(correlation_id)).timeout).toBe(603);
  expect(await client.invoke("function(hang)")).toMatchObject({ outcome: "failed", error: { code: "timeout" } });
});
