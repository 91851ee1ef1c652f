// The official clients do the main job, on each revision and each transport.
import { execFile } from "node:child_process";
import { readdirSync } from "node:fs";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, test } from "@jest/globals";
import { event, rpc } from "fleetcall/edge";
import { pickPorts } from "../../cli/local/ports.ts";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp, gatewayOf, TRANSPORTS } from "../support/mcp.ts";
import { pythonEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { REVISION, useHosts } from "./hosts.ts";

const fleet = useFleet();
const connect = useHosts(fleet);
const newFolder = scratchFolders();
const OLD_REVISION = "2025-11-25";

async function startLamps() {
  const calls: string[] = [];
  for (const id of ["lamp-1", "lamp-2"]) {
    const light = async ({ level }) => (calls.push(`${id} ${level}`), await lamp.emit("lit", { level }), { level });
    const lamp = await fleet.device({
      id,
      labels: { type: "lamp" },
      functions: { light: rpc({ handler: light }) },
      events: { lit: event({}) },
    });
  }
  return calls;
}

function expectJobDone(seen, calls: string[], revision: string) {
  expect(seen).toMatchObject({
    revision,
    tools: expect.arrayContaining(["discover", "invoke", "broadcast", "estop"]),
    found: { matched: 2 },
    replies: { done: true, counts: { succeeded: 2 } },
    heard: { events: [{ payload: { level: 1 } }, { payload: { level: 2 } }, { payload: { level: 2 } }] },
    status: { device_id: "lamp-1", online: true },
  });
  expect(seen.one).toEqual({ success: true, device_id: "lamp-1", function: "light", result: { level: 1 } });
  expect(calls.toSorted()).toEqual(["lamp-1 1", "lamp-1 2", "lamp-2 2"]);
}

describe.each(TRANSPORTS)("over %s", (transport) => {
  test.each([
    ["legacy", OLD_REVISION, {}],
    ["auto", REVISION, {}],
    [{ pin: REVISION }, REVISION, { elicitation: {} }],
  ])("the TypeScript client on %j does the main job", async (mode, revision, capabilities) => {
    const calls = await startLamps();
    const { client, call } = await connect(transport, { mode, capabilities });
    const start = await call("wait_for_event", { selector: "event(lit)", timeout: 0 });
    const seen = {
      revision: client.getNegotiatedProtocolVersion(),
      tools: (await client.listTools()).tools.map(({ name }) => name),
      found: await call("discover", { selector: "device(type:lamp)" }),
      one: await call("invoke", { selector: "device(lamp-1).function(light)", params: { level: 1 } }),
      started: await call("broadcast", { selector: "device(type:lamp).function(light)", params: { level: 2 } }),
    };
    seen.replies = await call("await_replies", { correlation_id: seen.started.correlation_id });
    seen.heard = await call("wait_for_event", { selector: "event(lit)", cursor: start.next_cursor, until: 3 });
    seen.status = JSON.parse(
      (await client.readResource({ uri: "fleetcall://devices/lamp-1/status" })).contents[0].text,
    );
    expectJobDone(seen, calls, revision);
  });

  describe("the Python client", () => {
    let python: string;
    beforeAll(async () => {
      const requirements = resolve("test/mcp/programs/requirements.txt");
      python = `${await pythonEnvironment("mcp", requirements, { install: true })}/python`;
    }, 600_000);

    test.each([
      ["legacy", OLD_REVISION],
      ["auto", REVISION],
      [REVISION, REVISION],
    ])("on %s does the main job", async (mode, revision) => {
      const calls = await startLamps();
      const { url, token } = fleet.cluster;
      const where =
        transport === "stdio"
          ? ["stdio", process.execPath, CLI_PATH, "mcp"]
          : [`${(await gatewayOf(fleet.cluster)).url}/mcp`];
      const env = { PATH: process.env.PATH, FLEETCALL_HOME: newFolder(), FLEETCALL_URL: url, FLEETCALL_TOKEN: token };
      const { stdout } = await promisify(execFile)(python, ["test/mcp/programs/main_job.py", mode, ...where], { env });
      expectJobDone(JSON.parse(stdout), calls, revision);
    });
  });

  test("both revisions have the same tools", async () => {
    const old = await connectMcp(fleet.cluster, transport);
    const { tools } = await old.client.listTools().finally(() => old.close());
    expect((await (await connect(transport)).client.listTools()).tools).toEqual(tools);
  });

  test("the new revision keeps a 64-bit integer, and passes chunks on as progress", async () => {
    async function* count({ n }) {
      yield "one";
      // More than a device may send before it hears that they were taken.
      for (let n = 0; n < 40; n++) yield "more";
      return `${typeof n} ${n}`;
    }
    await fleet.device({ id: "counter", functions: { count: rpc({ handler: count }) } });
    const { call } = await connect(transport);
    const chunks = [];
    const args = { selector: "device(counter).function(count)", params: '{"n":9007199254740993}' };
    const answer = await call("invoke", args, { onprogress: ({ message }) => chunks.push(message) });
    expect(answer.result).toBe("bigint 9007199254740993");
    // The client drops a note that it handles after the answer.
    expect([chunks[0], chunks.length > 16]).toEqual(["one", true]);
  });

  test("a listener hears of its own resources, and is told which of them exist", async () => {
    const [one, other] = await Promise.all(
      ["one", "other"].map((id) => fleet.device({ id, events: { tick: event({}) } })),
    );
    const [mine, theirs, missing] = ["one", "other", "nobody"].map((id) => `fleetcall://devices/${id}/events`);
    const { client } = await connect(transport);
    const updates = [];
    client.setNotificationHandler("notifications/resources/updated", ({ params }) => void updates.push(params.uri));
    const ended = await client.listen({ resourceSubscriptions: [theirs] });
    const listening = await client.listen({ resourceSubscriptions: [mine, missing] });
    expect(listening.honoredFilter).toEqual({ resourceSubscriptions: [mine] });
    await ended.close();
    await client.listResourceTemplates();
    await other.emit("tick", {});
    await one.emit("tick", {});
    await until("the event is announced", () => updates.length > 0);
    expect(updates).toEqual([mine]);
    const many = Array.from({ length: 65 }, (_, n) => `fleetcall://devices/d${n}/status`);
    await expect(client.listen({ resourceSubscriptions: many })).rejects.toThrow("64 a host");
    await expect(client.readResource({ uri: missing })).rejects.toMatchObject({ code: -32602, data: { uri: missing } });
  });
});

test("while the control plane is away, the list of resources is empty and says why", async () => {
  const { client } = await connect("stdio", { env: { FLEETCALL_URL: `http://127.0.0.1:${await pickPorts(1)}` } });
  expect(await client.request({ method: "resources/list" })).toMatchObject({
    resources: [],
    _meta: { "fleetcall/unavailable": expect.any(String) },
  });
});

describe("a probe", () => {
  const _meta = {
    "io.modelcontextprotocol/protocolVersion": REVISION,
    "io.modelcontextprotocol/clientCapabilities": {},
  };
  const stdin = `${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "server/discover", params: { _meta } })}\n`;

  test("starts no local system and writes nothing", async () => {
    const home = newFolder();
    const { stdout } = await runCli(["mcp"], { env: { FLEETCALL_HOME: home }, stdin });
    expect(JSON.parse(stdout).result.supportedVersions).toContain(REVISION);
    expect(readdirSync(home)).toEqual([]);
  });

  test("leaves a name with the host that has it, and mcp --as stays on the old revision", async () => {
    const { client, call } = await connect("stdio", { mode: "auto", args: ["--as", "named"] });
    expect(client.getNegotiatedProtocolVersion()).toBe(OLD_REVISION);
    expect(client.getServerCapabilities().experimental).toHaveProperty(["claude/channel"]);
    const env = { FLEETCALL_HOME: newFolder(), FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
    for (const name of ["named", "unclaimed"]) {
      const { stdout, stderr } = await runCli(["mcp", "--as", name], { env, stdin });
      expect([JSON.parse(stdout).error.code, stderr]).toEqual([-32601, ""]);
    }
    const pinned = await runCli(["mcp", "--as", "unclaimed"], {
      env,
      stdin: stdin.replace("server/discover", "tools/list"),
    });
    expect(JSON.parse(pinned.stdout).error).toMatchObject({
      code: -32022,
      data: { supported: expect.arrayContaining([OLD_REVISION]) },
    });
    expect(await call("set_presence", { state: "working" })).toMatchObject({ name: "named" });
    expect((await fleet.clients[0].access.listTokens()).tokens.map(({ name }) => name)).not.toContain("unclaimed");
  });
});
