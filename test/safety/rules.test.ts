import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "@jest/globals";
import { RawJson } from "fleetcall";
import { rpc } from "fleetcall/edge";
import { z } from "zod";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { scratchFolders } from "../support/scratch.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { endsOf, freshName, useRobots } from "./robots.ts";

const { fleet, as, tokens, newToken, robot } = useRobots({ dispatchers: 2 });
const [start, scratch] = [backgroundCommands(), scratchFolders()];
const envOf = (who: keyof typeof tokens) => ({
  FLEETCALL_URL: fleet.cluster.url,
  FLEETCALL_TOKEN: tokens[who],
  FLEETCALL_OUTPUT: "text",
});
const ask = (selector: string, more = {}) => as.admin.guards.addRule("doors", selector, { effect: "ask", ...more });

test.each([
  ["params.speed_mm > 900", { speed_mm: 900 }, "ran"],
  ["params.speed_mm > 900", { speed_mm: 901 }, "rule_denied"],
  ["params.speed_mm > 900", { speed_mm: "901" }, "rule_denied"],
  ["params.speed_mm > 900", { speed_mm: "90" }, "ran"],
  ["params.speed_mm == 901", { speed_mm: [901] }, "rule_denied"],
  ["params.speed_mm > 400", {}, "rule_denied"],
  ["has(params.speed_mm) && params.speed_mm > 400", {}, "rule_denied"],
  ["params.force > 1", {}, "rule_denied"],
  ["caller.role == 'agent' && caller.name == 'agent' && targets == 1", {}, "rule_denied"],
  ["caller.role == 'operator' || targets > 1 || labels.arm == 'light'", {}, "ran"],
  ["labels.arm == 'heavy'", {}, "rule_denied"],
])("under a rule that denies when %s, %j is %s", async (when, params, expected) => {
  const { move, settled } = await robot({ labels: { arm: "heavy" } }, 1);
  await as.admin.guards.addRule("speed", "function(move)", { effect: "deny", when, message: "Mind the people." });
  const { error } = await as.agent.invoke(move, params);
  expect([error?.code ?? "ran", (await settled()).length]).toEqual([expected, Number(expected === "ran")]);
  if (error) expect(error.message).toMatch(/rule "speed", set by admin,.*Mind the people/);
});

test("an operation whose targets are all denied says that it is stored", async () => {
  const { move } = await robot();
  await as.admin.guards.addRule("still", move, { effect: "deny" });
  expect(await as.agent.invokeMany(move)).toMatchObject({ counts: { denied: 1 }, stored: true });
});

test("whoever approves a call, or reads it later, is shown its numbers as they were written", async () => {
  const { move } = await robot();
  await ask(move);
  const { correlation_id } = await as.agent.invoke(move, new RawJson('{"speed_mm":2.10}'));
  for (const args of [["approvals"], ["await", correlation_id, "--timeout", "0"]])
    expect((await runCli(args, { env: envOf("operator") })).stdout).toContain('{"speed_mm":2.10}');
});

test("a transform that no schema shows does not get a param past a rule", async () => {
  const modes = [];
  const set = rpc({
    params: z.object({ mode: z.string().toLowerCase() }),
    handler: ({ mode }) => void modes.push(mode),
  });
  const { self } = await robot({ functions: { set } }, 1);
  await as.admin.guards.addRule("calm", "function(set)", { effect: "deny", when: "params.mode == 'turbo'" });
  expect(await as.agent.invoke(`${self}.function(set)`, { mode: "TURBO" })).toMatchObject({
    outcome: "denied",
    error: { code: "rule_denied" },
  });
  await as.agent.invoke(`${self}.function(set)`, { mode: "ECO" });
  expect(modes).toEqual(["eco"]);
});

test("a rule that could never work is refused, and a name is not taken over", async () => {
  const add = (name: string, selector: string, more = {}) =>
    codeOf(as.admin.guards.addRule(name, selector, { effect: "deny", ...more }));
  expect([
    await add("bare", "function(heat)", { when: "celsius > 24" }),
    await add("broken", "function(heat)", { when: "params.celsius >" }),
    await add("events", "event(*)"),
    await add("stop-0123456789ab", "function(heat)"),
    await add("warm", "function(heat)"),
    await add("warm", "function(heat)"),
    await add("warm", "function(cool)"),
    await codeOf(as.operator.guards.release("warm")),
  ]).toEqual([
    "invalid_predicate",
    "invalid_predicate",
    "invalid_invoke_scope",
    "invalid_argument",
    "ok",
    "ok",
    "conflict",
    "permission_denied",
  ]);
});

test("deny wins over ask, and one target that asks holds back all the others but a stop", async () => {
  const [asked, denied, free] = [await robot(), await robot(), await robot({}, 1)];
  await ask(`device([${asked.id},${denied.id}]).function(move)`);
  await as.admin.guards.addRule("no", denied.move, { effect: "deny" });
  const started = await as.agent.invokeMany(`device([${asked.id},${denied.id},${free.id}]).function([move,estop])`);
  expect(started).toMatchObject({ counts: { denied: 1 }, awaiting_approval: { rule: "doors" } });
  await until("the stops have run", () => free.log.length > 0 && asked.log.length > 0);
  expect([await asked.settled(), await free.settled()]).toEqual([["estop"], ["estop"]]);
  await as.operator.approvals.approve(started.correlation_id);
  expect((await as.agent.awaitReplies(started.correlation_id)).counts).toEqual({ succeeded: 5, denied: 1 });
});

test("an approval shows the real call, and covers no device that has joined since", async () => {
  const zone = freshName("zone");
  const first = await robot({ labels: { zone } });
  await ask("function(move)", { message: "Doors are heavy." });
  const { correlation_id, counts } = await as.agent.invokeMany(
    `device(zone:${zone}).function(move)`,
    {},
    { llmReasoning: "airing" },
  );
  const late = await robot({ labels: { zone } });
  const shown = {
    correlation_id,
    caller: "agent",
    functions: ["move"],
    params: {},
    effective_params: { speed_mm: 500 },
    reason: "airing",
  };
  expect([counts, (await as.operator.approvals.list()).approvals]).toMatchObject([
    { pending: 1 },
    [{ ...shown, targets: [{ device_id: first.id }] }],
  ]);
  expect([
    (await as.agent.approvals.list()).approvals.length,
    (await as.rival.approvals.list()).approvals.length,
  ]).toEqual([1, 0]);
  expect((await runCli(["approvals"], { env: envOf("operator") })).stdout).toMatch(
    /function +move\nparams +\{\}\nhandler gets +\{"speed_mm":500\}/,
  );
  expect(await runCli(["approve", correlation_id], { env: envOf("operator") })).toMatchObject({ code: 0 });
  expect(await endsOf(as.agent, correlation_id)).toEqual(["succeeded"]);
  expect([await first.settled(), await late.settled()]).toEqual([["move 500"], []]);
});

test("of two approvals at once one counts, and the call runs once", async () => {
  const { move, settled } = await robot();
  await ask(move);
  for (let round = 1; round <= 5; round++) {
    const { correlation_id } = await as.agent.invoke(move);
    const codes = await Promise.all(
      [as.operator, as.admin].map((client) => codeOf(client.approvals.approve(correlation_id))),
    );
    expect([codes.sort(), await endsOf(as.agent, correlation_id)]).toEqual([["conflict", "ok"], ["succeeded"]]);
    expect(await settled()).toHaveLength(round);
  }
});

test("neither its own caller, an agent nor an operator whose grants miss a target can approve", async () => {
  const { move, settled } = await robot();
  await ask(move);
  const narrow = (await newToken(freshName("narrow"), { role: "operator", allow: ["device(other)"] })).client;
  const { correlation_id } = await as.operator.invoke(move);
  const codes = await Promise.all(
    [as.operator, as.agent, narrow].map((client) => codeOf(client.approvals.approve(correlation_id))),
  );
  expect([codes, await settled()]).toEqual([["permission_denied", "permission_denied", "not_found"], []]);
});

test("a call that is rejected, or that nobody approves in time, is denied and cannot be approved afterwards", async () => {
  const [one, other] = [await robot(), await robot()];
  await ask(one.move);
  await as.admin.guards.addRule("brief", other.move, { effect: "ask", expiresInMs: 1500 });
  const ids = [(await as.agent.invoke(one.move)).correlation_id, (await as.agent.invoke(other.move)).correlation_id];
  await as.operator.approvals.reject(ids[0], { reason: "Not today." });
  expect((await as.agent.awaitReplies(ids[0])).others[0].error).toEqual({
    code: "approval_rejected",
    message: expect.stringMatching(/operator rejected it: Not today/),
  });
  expect(await endsOf(as.agent, ids[1])).toEqual(["denied approval_expired"]);
  for (const id of ids) expect(await codeOf(as.admin.approvals.approve(id))).toBe("conflict");
  expect([await one.settled(), await other.settled()]).toEqual([[], []]);
});

test("a fallback does not get round an approval by trying the next device", async () => {
  const [asked, free] = [await robot(), await robot()];
  await ask(asked.move);
  const result = await as.agent.invokeDeviceWithFallback([asked.id, free.id], "move");
  expect([result, await free.settled()]).toMatchObject([
    { device_id: asked.id, outcome: "pending", failed_devices: [] },
    [],
  ]);
});

test("a request for approval reaches a chat, without its params", async () => {
  const posts: string[] = [];
  const chat = createServer(
    async (request, response) => (posts.push(JSON.parse(await text(request)).content), response.end("{}")),
  );
  await once(chat.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(chat.address() as AddressInfo).port}/hook`;
  await start(["relay", "discord", url, "--events", "event(approval_requested)"], {
    env: { ...envOf("admin"), FLEETCALL_HOME: scratch() },
  });
  const { move } = await robot();
  expect(
    await runCli(["rule", "add", "doors", move, "--ask", "--expires-in", "1m"], { env: envOf("admin") }),
  ).toMatchObject({ code: 0 });
  const asked = await runCli(["invoke", move, "--param", "speed_mm=777"], { env: envOf("agent") });
  const [id] = /br-\w+/.exec(asked.stderr);
  const post = await until("the chat has it", () => posts[0]).finally(() => chat.close().closeAllConnections());
  expect(asked.code).toBe(3);
  expect(post).toMatch(new RegExp(`agent wants to call \\["move"\\] on 1 target[^]*fleetcall approve ${id}`));
  expect(post).not.toMatch(/\b777\b/);
});

test("a rule that may never apply is added with a warning", async () => {
  const { self, move } = await robot();
  const warningsOf = async (selector: string, when?: string) =>
    (await as.admin.guards.addRule(freshName("rule"), selector, { effect: "deny", when })).warnings;
  expect([
    await warningsOf(move, "has(params.speed) && caller.role == 'agnet'"),
    await warningsOf(`${self}.function(estop)`),
    await warningsOf("function(absent)"),
    await warningsOf(self, "params.speed_mm > 1 && params.size() > 0 && caller.role == 'agent'"),
  ]).toEqual([
    [expect.stringContaining('param "speed"'), expect.stringContaining('"agnet" is not a role')],
    [expect.stringContaining("only stop functions")],
    [expect.stringContaining("matches no function")],
    undefined,
  ]);
});
