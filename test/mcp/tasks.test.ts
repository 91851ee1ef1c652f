import { TasksClientExtension } from "@modelcontextprotocol/client/ext/tasks";
import { describe, expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { useFleet } from "../support/fleet.ts";
import { addGateway, TRANSPORTS } from "../support/mcp.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { answerOf, holder, useHosts } from "./hosts.ts";

const fleet = useFleet();
const connect = useHosts(fleet);
const tokenFor = useTokens(fleet);

async function withTasks(transport, options = {}) {
  const tasks = new TasksClientExtension();
  await connect(transport, { ...options, extensions: [tasks] });
  return tasks;
}

async function start(tasks, name, selector) {
  const { kind, task } = await tasks.callTool({ name, arguments: { selector } });
  expect([kind, task.status]).toEqual(["task", "working"]);
  return task.taskId;
}

describe.each(TRANSPORTS)("over %s", (transport) => {
  test("a slow call becomes a task, which another server can finish, and a quick one does not", async () => {
    const held = await holder(fleet, "slow", { ping: rpc({ handler: () => "pong" }) });
    const tasks = await withTasks(transport);
    const quick = await tasks.callTool({ name: "invoke", arguments: { selector: "device(slow).function(ping)" } });
    expect(answerOf(quick.result).result).toBe("pong");
    const taskId = await start(tasks, "invoke", "device(slow).function(hold)");
    const other = await withTasks(transport, {
      url: transport === "http" ? (await addGateway(fleet.cluster)).url : undefined,
    });
    expect(await other.get(taskId)).toMatchObject({
      status: "working",
      statusMessage: expect.stringContaining("1 pending"),
    });
    held.release();
    const { status, result } = await other.waitFor(taskId);
    expect([status, result.isError]).toEqual(["completed", false]);
    expect(answerOf(result)).toMatchObject({ success: true, device_id: "slow", result: "call 1" });
  });
});

test("an operation in which a device failed is completed, with every outcome", async () => {
  const held = await holder(fleet, "mixed-1");
  await fleet.device({
    id: "mixed-2",
    functions: { hold: rpc({ handler: () => Promise.reject(new Error("jammed")) }) },
  });
  const tasks = await withTasks("http");
  const taskId = await start(tasks, "invoke_many", "device(mixed-*).function(hold)");
  held.release();
  const { status, result } = await tasks.waitFor(taskId);
  expect(status).toBe("completed");
  expect(answerOf(result)).toMatchObject({
    counts: { succeeded: 1, failed: 1 },
    results: [{ device_id: "mixed-1" }],
    errors: [{ device_id: "mixed-2" }],
  });
});

test("cancelling a task cancels its operation, which only its own caller can do", async () => {
  const held = await holder(fleet, "endless");
  const tasks = await withTasks("http", await tokenFor("owner", { role: "agent" }).then(({ token }) => ({ token })));
  const taskId = await start(tasks, "invoke_many", "device(endless).function(hold)");
  const stranger = await withTasks("http");
  for (const id of [taskId, "invoke.last", "discover.br-0", `invoke.br-${"0".repeat(24)}`]) {
    await expect(stranger.get(id)).rejects.toMatchObject({ code: -32602 });
    await expect(stranger.cancel(id)).rejects.toMatchObject({ code: -32602 });
  }
  expect(held.aborted).toBe(0);
  await tasks.cancel(taskId);
  await until("the handler is aborted", () => held.aborted === 1);
  expect(await tasks.waitFor(taskId)).toMatchObject({
    status: "cancelled",
    statusMessage: expect.stringContaining("await_replies"),
  });
});

test("a call that needs approval is a task that says so, and ends once a person has approved", async () => {
  const held = await holder(fleet, "guarded");
  held.release();
  const [admin] = fleet.clients;
  await admin.guards.addRule("ask-first", "device(guarded).function(hold)", { effect: "ask" });
  const tasks = await withTasks("http", await tokenFor("asker", { role: "agent" }).then(({ token }) => ({ token })));
  const taskId = await start(tasks, "invoke", "device(guarded).function(hold)");
  expect((await tasks.get(taskId)).statusMessage).toContain("approval");
  await admin.approvals.approve((await admin.approvals.list()).approvals[0].correlation_id);
  expect(answerOf((await tasks.waitFor(taskId)).result).result).toBe("call 1");
});
