// Each guard against each way to reach a device. A new way fails here until it has a row.
import { readdirSync, readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { declareTools } from "../../gateway/tools/catalog.ts";
import { RULES } from "../../services/access/rules.ts";
import { runCli } from "../support/cli.ts";
import { connectMcp, type McpHost } from "../support/mcp.ts";
import { startThinDevice } from "../support/thin-device.ts";
import { until } from "../support/until.ts";
import { freshName, useRobots } from "./robots.ts";

const { fleet, as, tokens, newToken, robot } = useRobots({ dispatchers: 2 });
let host: McpHost;
beforeAll(async () => void (host = await connectMcp(fleet.cluster, "http", { token: tokens.agent })));
afterAll(() => host.close());

/** Reads the answer of any route: the first error's code, `asks`, or `ran`. */
async function verdictIn(answer): Promise<string> {
  if (answer.awaiting_approval) return "asks";
  if (answer.success !== undefined) return answer.success ? "ran" : answer.error.code;
  const { awaiting_approval } = await as.admin.getOperation(answer.correlation_id);
  if (awaiting_approval) return "asks";
  const { replies, others } = await as.admin.awaitReplies(answer.correlation_id, { timeoutMs: 20_000 });
  return replies[0]?.success ? "ran" : others[0].error.code;
}

async function firstTick({ schedule_id }) {
  return until("the schedule has run", async () => (await as.admin.schedules.get(schedule_id)).recent[0]);
}

const tool = async (name: string, args: object) => (await host.call(name, args)).answer;

type Route = (selector: string, deviceId: string, name: string) => Promise<object>;

/** By the action of an RPC or the name of a tool, and then the variant. All call as the token `agent`. */
const ROUTES: Record<string, Route> = {
  invoke: (selector) => as.agent.invoke(selector),
  "invoke, with a key": (selector) => as.agent.invoke(selector, {}, { idempotencyKey: freshName("key") }),
  "invoke, from the CLI": async (selector) =>
    JSON.parse((await runCli(["invoke", selector, "--url", fleet.cluster.url, "--token", tokens.agent])).stdout),
  "invoke, from another device": async (selector) => {
    const device = await fleet.device({ id: "agent", ephemeral: true }, 1, { token: tokens.agent });
    return device.fleet.invoke(selector).finally(() => device.stop());
  },
  invoke_stream: (selector) => as.agent.stream(selector).result(),
  invoke_with_fallback: (_, id, name) => as.agent.invokeDeviceWithFallback([id], name),
  invoke_many: (selector) => as.agent.invokeMany(selector),
  "invoke_many, as a rollout": (selector) => as.agent.invokeMany(selector, {}, { maxConcurrency: 1 }),
  broadcast: (selector) => as.agent.broadcast(selector),
  "broadcast, held": (selector) => as.agent.broadcast(selector, {}, { fireInMs: 100, onLate: "fire" }),
  "broadcast, queued": (selector) => as.agent.broadcast(selector, {}, { queueForMs: 10_000 }),
  create_schedule: async (selector) =>
    firstTick(await as.agent.schedules.create(selector, {}, { everyMs: 100, count: 1 })),
  "tool invoke": (selector) => tool("invoke", { selector }),
  "tool invoke_device_with_fallback": (_, id, name) =>
    tool("invoke_device_with_fallback", { device_ids: [id], function: name }),
  "tool invoke_many": (selector) => tool("invoke_many", { selector }),
  "tool broadcast": (selector) => tool("broadcast", { selector }),
  "tool schedule": async (selector) =>
    firstTick(await tool("schedule", { action: "create", selector, every: 0.1, count: 1 })),
};

const GUARDS: Record<string, [(devices: string) => Promise<unknown>, string]> = {
  "no guard": [async () => {}, "ran"],
  "a stop": [(devices) => as.rival.estop(devices), "stopped"],
  "another's claim": [(devices) => as.rival.guards.claim(devices, { forMs: 60_000 }), "claimed"],
  "the caller's claim": [(devices) => as.agent.guards.claim(devices, { forMs: 60_000 }), "ran"],
  "a rule that denies": [(devices) => as.admin.guards.addRule("no", devices, { effect: "deny" }), "rule_denied"],
  "a rule that asks": [(devices) => as.admin.guards.addRule("ask", devices, { effect: "ask" }), "asks"],
};

test("every RPC and tool that can call a device has a row", () => {
  // Mail is not a call, and a stop calls only stop functions.
  const others = ["send_message", "estop"];
  const rpcs = [...RULES.values()]
    .filter(({ effect }) => effect === "calls" || effect === "sends")
    .map(({ action }) => action);
  const tools = declareTools({ mail: true }).filter(({ annotations }) => annotations.openWorldHint);
  const covered = Object.keys(ROUTES).map((name) => name.split(",")[0]);
  expect(
    [...rpcs, ...tools.map(({ name }) => `tool ${name}`)].filter((name) => !covered.includes(name)).sort(),
  ).toEqual(others.sort());
});

test("only the router, which admits each call, gives one to a device", () => {
  const sources = readdirSync("services", { recursive: true, encoding: "utf8" }).filter((file) =>
    /(?<!test)\.ts$/.test(file),
  );
  const using = (pattern: RegExp) =>
    sources.filter((file) => pattern.test(readFileSync(`services/${file}`, "utf8"))).sort();
  expect(using(/case: "call"/)).toEqual(["dispatcher/devices/flight.ts"]);
  expect(using(/new Flight\(/)).toEqual(["dispatcher/devices/flight.ts", "dispatcher/devices/router.ts"]);
});

describe.each(Object.entries(GUARDS))("with %s", (_, [guard, expected]) => {
  test.each(Object.entries(ROUTES))("%s", async (_name, route) => {
    const { id, self, move, settled } = await robot({}, 1);
    await guard(self);
    expect(await verdictIn(await route(move, id, "move"))).toBe(expected);
    expect((await settled()).filter((line) => line !== "estop")).toEqual(expected === "ran" ? ["move 500"] : []);
    expect(await verdictIn(await route(`${self}.function(estop)`, id, "estop"))).toBe("ran");
  });

  test("a device that has none of the edge agent's checks", async () => {
    const id = freshName("thin");
    const thin = await startThinDevice(id, [fleet.cluster.dispatchers[1].url], fleet.cluster.token);
    await guard(`device(${id})`);
    const verdict = await verdictIn(await as.agent.invoke(`device(${id}).function(work)`));
    thin.stop();
    expect([verdict, thin.called.includes("work")]).toEqual([expected, expected === "ran"]);
  });
});

test.each([
  ["a stop", "cancelled"],
  ["another's claim", "claimed"],
  ["a rule that denies", "rule_denied"],
  ["a rule that asks", "rule_denied"],
])("%s that is made while a call is queued is applied at its hand-over", async (name, code) => {
  const { id, self, move, device } = await robot();
  await device.stop();
  const started = await as.agent.broadcast(move, {}, { queueForMs: 60_000 });
  await GUARDS[name][0](self);
  const back = await robot({ id }, 1);
  expect(await verdictIn(started)).toBe(code);
  expect(await back.settled()).not.toContain("move 500");
});

test("a device that has left a token's grants by its hand-over is denied", async () => {
  const { id, move, device } = await robot({ labels: { zone: "mine" } });
  const { client } = await newToken(freshName("narrow"), { role: "agent", allow: ["device(zone:mine)"] });
  await device.stop();
  const started = await client.broadcast(move, {}, { queueForMs: 60_000 });
  await robot({ id, labels: { zone: "theirs" } });
  expect(await verdictIn(started)).toBe("permission_denied");
});
