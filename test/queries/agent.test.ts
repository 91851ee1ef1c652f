// Everyday questions about 10,000 devices, through a real MCP client. Each may take three calls and 8,000 tokens.
import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { afterAll, afterEach, beforeAll, expect, jest, test } from "@jest/globals";
import { tokensOf } from "../../gateway/tools/size.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp, type McpHost } from "../support/mcp.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

jest.setTimeout(180_000);
const fleet = useFleet({ env: { FLEETCALL_HEARTBEAT: "30s" } });
const tokenFor = useTokens(fleet);
const SERIALS = Array.from({ length: 10_000 }, (_, n) => n);
const SENSORS = SERIALS.filter((n) => [1, 2, 3].includes(n % 5));
const barOf = (n: number) => ((n * 7919) % 10_000) / 1000;
const idOf = (kind: string, n: number) => `${kind}-${String(n).padStart(5, "0")}`;
let [plant, host]: [ReturnType<typeof fork>?, McpHost?] = [];
let spent = { calls: 0, tokens: 0 };

beforeAll(async () => {
  const script = fileURLToPath(new URL("plant.js", import.meta.url));
  plant = fork(script, [fleet.cluster.url, fleet.cluster.token, String(SERIALS.length)], { execArgv: [] });
  const ended = once(plant, "exit").then(() => Promise.reject(new Error("The devices ended early.")));
  await Promise.race([once(plant, "message"), ended]);
  await until(
    "the events are stored",
    async () => (await fleet.clients[0].query({ from: "events" })).matched === 10_009,
  );
  host = await connectMcp(fleet.cluster, "stdio", await tokenFor("assistant", { role: "agent" }));
});
afterAll(async () => {
  await host?.close();
  plant?.kill("SIGKILL");
});
afterEach(() => {
  const { calls, tokens } = spent;
  spent = { calls: 0, tokens: 0 };
  expect(calls).toBeLessThanOrEqual(3);
  expect(tokens).toBeLessThanOrEqual(8000);
});

/** `tokensOf` estimates from above. */
async function call(name: string, args = {}) {
  const { answer, isError } = await host.call(name, args);
  expect({ isError, error: answer.error }).toEqual({ isError: false });
  spent = { calls: spent.calls + 1, tokens: spent.tokens + tokensOf(args) + tokensOf(answer) };
  return answer;
}

async function ran(): Promise<string[]> {
  plant.send("ran");
  return (await once(plant, "message"))[0].sort();
}

test("the three pumps with the most hours", async () => {
  expect((await call("discover_labels")).status_keys.hours).toMatchObject({ type: "number", count: 2000 });
  const { rows } = await call("query", {
    from: "devices",
    selector: "device(type:pump)",
    select: ["device_id", "status.hours"],
    order_by: ["status.hours DESC"],
    limit: 3,
  });
  const pumps = SERIALS.filter((n) => n % 5 === 0).map((n) => [idOf("pump", n), (n * 104_729) % 50_021] as const);
  expect(rows).toEqual(pumps.sort((a, b) => b[1] - a[1]).slice(0, 3));
});

test("the mean of a reading by line", async () => {
  await call("discover_labels");
  const { summary, query } = await call("invoke_many", { selector: "function(read)" });
  expect(summary.results["result.bar"]).toMatchObject({ count: 6000, max: Math.max(...SENSORS.map(barOf)) });
  const select = ["labels.line", "COUNT(*)", "mean(result.bar)"];
  const { rows } = await call("query", { from: "results", of: query.of, group_by: ["labels.line"], select });
  const means = [0, 1, 2, 3, 4, 5, 6, 7].map((line) => {
    const bars = SENSORS.filter((n) => n % 8 === line).map(barOf);
    return [`line-${line}`, bars.length, expect.closeTo(bars.reduce((sum, bar) => sum + bar) / bars.length, 9)];
  });
  expect(rows).toEqual(means);
});

test("which devices read over a bound, and a call to only those", async () => {
  const { correlation_id: among, query } = await call("invoke_many", { selector: "function(read)" });
  const high = SENSORS.filter((n) => barOf(n) > 9.9).map((n) => idOf("sensor", n));
  const found = await call("query", { ...query, where: "result.bar > 9.9", limit: 100 });
  expect(found.rows.map(([id]) => id).sort()).toEqual(high);
  await call("invoke_many", { selector: "function(vent)", among, among_where: "result.bar > 9.9" });
  expect(await ran()).toEqual(high.map((id) => `${id} vent`));
});

test("the commonest event of the last hour by device", async () => {
  const asked = { from: "events", since: "1h", group_by: ["device_id", "event"], order_by: ["count() desc"] };
  const { rows, groups, next_offset } = await call("query", asked);
  expect([rows[0], groups, next_offset]).toEqual([["pump-04005", "jam", 9], 10_001, rows.length]);
});

test("who last called a function on a device, with what and why", async () => {
  const { client } = await tokenFor("night-shift", { role: "operator" });
  await fleet.clients[0].invokeMany("function(dim)", { level: 90 }, { llmReasoning: "morning" });
  await client.invoke("device(lamp-09004).function(dim)", { level: 10 }, { llmReasoning: "glare at the bench" });
  await fleet.clients[0].invoke("device(lamp-00004).function(dim)", { level: 50 });
  await ran();
  const { columns, rows, matched } = await call("query", {
    from: "calls",
    selector: "device(lamp-09004).function(dim)",
    limit: 1,
  });
  expect(Object.fromEntries(columns.map((name, at) => [name, rows[0][at]]))).toMatchObject({
    caller: "night-shift",
    params: { level: 10 },
    reason: "glare at the bench",
  });
  expect(matched).toBe(2);
});

test("a retry of only the failures", async () => {
  const selector = "function(calibrate)";
  const { correlation_id: among, summary } = await call("invoke_many", { selector });
  expect(summary.errors).toEqual({ invoke_failed: 100 });
  await ran();
  expect(await call("invoke_many", { selector, among, among_where: "outcome == 'failed'" })).toMatchObject({
    succeeded: 100,
  });
  expect(await ran()).toEqual(SERIALS.filter((n) => n % 100 === 1).map((n) => `${idOf("sensor", n)} calibrate`));
});
