import { once } from "node:events";
import { request } from "node:http";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { ResourceUpdatedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { event, rpc } from "fleetcall/edge";
import { pickPorts } from "../../cli/local/ports.ts";
import { localStatus, stopLocalSystem } from "../../cli/local/system.ts";
import { readHome, writeHomeFile } from "../../client/endpoint/home.ts";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { addGateway, connectMcp, gatewayOf, startStdioHost, TRANSPORTS } from "../support/mcp.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const newFolder = scratchFolders();

const BIG = "9007199254740993";
const PING = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" });
const toolCall = (name, args: string) =>
  `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"${name}","arguments":${args}}}`;
const invocation = (id, name, params = "{}") =>
  toolCall("invoke", `{"selector":"device(${id}).function(${name})","params":${params}}`);
const typed = { functions: { show: rpc({ handler: ({ n }) => `${typeof n} ${n}` }) } };

/** Starts a device whose function `hold` returns once `release` has been called. */
async function holder(id) {
  const state = { calls: 0, release() {} };
  const released = new Promise<void>((resolve) => (state.release = resolve));
  const handler = () => (state.calls++, released.then(() => "released"));
  await fleet.device({ id, functions: { hold: rpc({ handler }) } });
  return state;
}

describe.each(TRANSPORTS)("a host over %s", (transport) => {
  let host;
  const updates: string[] = [];
  const read = async (uri) => JSON.parse((await host.client.readResource({ uri })).contents[0].text);
  beforeAll(async () => {
    host = await connectMcp(fleet.cluster, transport);
    host.client.setNotificationHandler(ResourceUpdatedNotificationSchema, ({ params }) => updates.push(params.uri));
  });
  afterAll(() => host?.close());

  test("gets the instructions and the tools, and an unknown tool names the others", async () => {
    expect(host.client.getInstructions()).toContain("device(*)");
    expect((await host.client.listTools()).tools).toHaveLength(transport === "http" ? 21 : 14);
    await expect(host.call("reboot")).rejects.toThrow(/no tool "reboot".*invoke_many/);
  });

  test("hears of progress while a call runs", async () => {
    const [quick, slow] = [await holder("step-1"), await holder("step-2")];
    quick.release();
    const seen = [];
    const onprogress = (progress) => (seen.push(progress), progress.progress === 1 && slow.release());
    const { answer } = await host.call("invoke_many", { selector: "device(step-*).function(hold)" }, { onprogress });
    expect(answer.succeeded).toBe(2);
    expect(seen).toContainEqual({ progress: 1, total: 2 });
  });

  test("reads a status and the latest events, cut to size", async () => {
    const id = `log.${transport}`;
    const device = await fleet.device({ id, status: { notes: "word ".repeat(20_000) }, events: { tick: event({}) } });
    for (let n = 1; n <= 25; n++) await device.emit("tick", { n, text: "word ".repeat(n === 24 ? 50_000 : 1) });
    const latest = await until("the last event is stored", async () => {
      const found = await read(`fleetcall://devices/${id}/events`);
      return found.events.at(-1)?.payload.n === 25 && found;
    });
    expect(latest.events).toHaveLength(20);
    expect(latest.events[0].payload.n).toBe(6);
    expect(JSON.stringify(latest).length).toBeLessThan(5000);
    const status = await read(`fleetcall://devices/${id}/status`);
    expect(status).toMatchObject({ device_id: id, online: true, cut: expect.any(String) });
    expect(JSON.stringify(status).length).toBeLessThan(40_000);

    await device.emit("tick", { n: 26 });
    const next = await host.call("wait_for_event", { selector: `device(${id}).event(*)`, cursor: latest.next_cursor });
    expect(next.answer.events).toMatchObject([{ payload: { n: 26 } }]);
  });

  test("lists resources in pages, and completes ids", async () => {
    await Promise.all(Array.from({ length: 51 }, (_, n) => fleet.device({ id: `page-${100 + n}` })));
    const first = await host.client.listResources();
    expect(first.resources).toHaveLength(100);
    const second = await host.client.listResources({ cursor: first.nextCursor });
    expect(second.nextCursor).toBeUndefined();
    expect(second.resources.map(({ uri }) => uri)).toEqual([
      "fleetcall://devices/page-150/status",
      "fleetcall://devices/page-150/events",
    ]);
    const [{ uriTemplate }] = (await host.client.listResourceTemplates()).resourceTemplates;
    const argument = { name: "device_id", value: "page-15" };
    const { completion } = await host.client.complete({ ref: { type: "ref/resource", uri: uriTemplate }, argument });
    expect(completion.values).toEqual(["page-150"]);
  });

  test("is told of changes until it unsubscribes", async () => {
    const id = `watched-${transport}`;
    const device = await fleet.device({ id, events: { tick: event({}) } });
    const [status, events] = ["status", "events"].map((kind) => `fleetcall://devices/${id}/${kind}`);
    for (const uri of [status, events]) await host.client.subscribeResource({ uri });
    await device.emit("tick", {});
    await until("the event is announced", () => updates.includes(events));
    await host.client.unsubscribeResource({ uri: events });
    await device.emit("tick", {});
    await device.stop();
    await until("the status is announced", () => updates.includes(status));
    expect(updates).toEqual([events, status]);
    expect((await read(status)).online).toBe(false);
  });

  test.each([
    ["fleetcall://devices/nobody/events", -32002],
    ["other://thing", -32002],
    ["fleetcall://devices/*/events", -32602],
  ])("can neither read nor follow %s", async (uri, code) => {
    await expect(host.client.readResource({ uri })).rejects.toMatchObject({ code });
    await expect(host.client.subscribeResource({ uri })).rejects.toMatchObject({ code });
  });
});

describe("fleetcall mcp", () => {
  const pipe = async (...lines) => {
    const env = { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
    const { code, stdout } = await runCli(["mcp"], { env, stdin: lines.join("\n") });
    expect(code).toBe(0);
    return stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
  };

  test("answers each bad line and goes on, with nothing but protocol on stdout", async () => {
    expect(await pipe("{oops", '{"id":4}', `"${"x".repeat(5 * 2 ** 20)}"`, "", PING)).toMatchObject([
      { id: null, error: { code: -32700 } },
      { id: 4, error: { code: -32600 } },
      { id: null, error: { message: expect.stringContaining("limit") } },
      { id: 1, result: {} },
    ]);
  });

  test("ends with its input, though a call is still waiting", async () => {
    expect(await pipe(toolCall("wait_for_event", '{"selector":"event(never)","timeout":40}'))).toEqual([]);
  });

  test("--read-only leaves out what acts", async () => {
    const host = await connectMcp(fleet.cluster, "stdio", { args: ["--read-only"] });
    const { tools } = await host.client.listTools().finally(() => host.close());
    expect(new Set(tools.map(({ annotations }) => annotations.readOnlyHint))).toEqual(new Set([true]));
  });

  test("two at once start one local system, whose gateway serves MCP", async () => {
    const home = newFolder();
    // As an earlier `up --port 0` leaves it, so that the default ports stay untouched.
    const earlier = { admin_token: "fc_test", nats_password: "test", port: await pickPorts(4), picked: true };
    writeHomeFile(`${home}/local.json`, earlier);
    const hosts = await Promise.all(
      [1, 2].map(() =>
        startStdioHost({ ...process.env, FLEETCALL_URL: "", FLEETCALL_TOKEN: "", FLEETCALL_HOME: home }),
      ),
    );
    try {
      for (const host of hosts) {
        await until("it is served", async () => (await host.call("discover_labels")).isError === false);
      }
      const { url, gateway_url } = await localStatus(home);
      expect(url).toBe(`http://127.0.0.1:${earlier.port}`);
      hosts.push(await connectMcp(readHome(home), "http", { gateway: { url: gateway_url } }));
      expect((await hosts[2].call("discover_labels")).answer.total_devices).toBe(0);
    } finally {
      await Promise.all(hosts.map((host) => host.close()));
      await stopLocalSystem(home);
    }
  });
});

describe("the gateway", () => {
  let gateway;
  let other;
  beforeAll(async () => {
    const allowed = { FLEETCALL_ALLOWED_HOSTS: "fleet.test", FLEETCALL_ALLOWED_ORIGINS: "https://app.test" };
    [gateway, other] = await Promise.all([gatewayOf(fleet.cluster), addGateway(fleet.cluster, allowed)]);
  });

  /** With `body: null` the body is promised and never sent. */
  async function send(to, { body = PING, headers = {}, method = "POST", path = "/mcp" } = {}) {
    const all = {
      authorization: `Bearer ${fleet.cluster.token}`,
      accept: "application/json, text/event-stream",
      "content-type": "application/json",
      ...headers,
    };
    const given = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
    const outgoing = request(to.url + path, { method, headers: given, agent: false });
    if (body === null) outgoing.flushHeaders();
    else outgoing.end(method === "POST" ? body : undefined);
    const [response] = await once(
      outgoing.on("error", () => {}),
      "response",
    );
    const text = (await response.toArray()).join("");
    outgoing.destroy();
    return { status: response.statusCode, headers: response.headers, text };
  }
  const probe = async (to, path) => (await fetch(to.url + path)).status;

  test.each([undefined, "Bearer wrong-token", "Basic abc"])("refuses %s before the body", async (authorization) => {
    const answer = await send(gateway, { body: null, headers: { authorization, "content-length": 100 } });
    expect(answer).toMatchObject({ status: 401, headers: { "www-authenticate": expect.stringMatching(/^Bearer/) } });
  });

  test.each([
    [{ host: "fleet.test:8443" }, 403, 200],
    [{ host: "fleet.test", origin: "https://fleet.test" }, 403, 200],
    [{ origin: "https://app.test" }, 403, 200],
    [{ host: "localhost:1", origin: "http://localhost:1" }, 200, 200],
    [{ host: "localhost:1", origin: "http://localhost:2" }, 403, 403],
    [{ host: "localhost.other.test" }, 403, 403],
    [{ origin: "null" }, 403, 403],
  ])("answers %j with %i, and with more allowed %i", async (headers, plain, allowing) => {
    expect((await send(gateway, { headers })).status).toBe(plain);
    expect((await send(other, { headers })).status).toBe(allowing);
  });

  test("lets an allowed page ask first, without a token", async () => {
    const headers = { origin: "https://app.test", authorization: undefined };
    expect(await send(other, { method: "OPTIONS", headers })).toMatchObject({
      status: 204,
      headers: { "access-control-allow-origin": "https://app.test" },
    });
  });

  test("refuses a body that is too long, declared or not, or no JSON", async () => {
    expect((await send(gateway, { body: null, headers: { "content-length": 2 ** 30 } })).status).toBe(413);
    const chunked = { "transfer-encoding": "chunked", connection: "keep-alive" };
    expect((await send(gateway, { body: " ".repeat(5 * 2 ** 20), headers: chunked })).status).toBe(413);
    expect(await send(gateway, { body: "{oops" })).toMatchObject({
      status: 400,
      text: expect.stringMatching("-32700"),
    });
  });

  test("any replica answers any session, and keeps a 64-bit integer", async () => {
    await fleet.device({ id: "exact", ...typed });
    const host = await connectMcp(fleet.cluster, "http");
    const headers = { "mcp-session-id": host.client.transport.sessionId };
    await host.close();
    const { text } = await send(other, { headers, body: invocation("exact", "show", `{"n":${BIG}}`) });
    expect(text).toContain(`bigint ${BIG}`);
  });

  test("a cancellation ends the waiting of the session that sent it, and no other", async () => {
    const held = await holder("held");
    const [mine, theirs] = ["a", "b"].map((session) =>
      send(gateway, { headers: { "mcp-session-id": session }, body: invocation("held", "hold") }),
    );
    await until("both calls run", () => held.calls === 2);
    const body = JSON.stringify({ jsonrpc: "2.0", method: "notifications/cancelled", params: { requestId: 7 } });
    await send(gateway, { headers: { "mcp-session-id": "a" }, body });
    expect((await mine).text).not.toContain("result");
    await until("the wait has ended", () => gateway.log.includes('"cancelled":true'));
    held.release();
    expect((await theirs).text).toContain("released");
  });

  test("calls a device while the registry is down", async () => {
    await fleet.device({ id: "alone", ...typed });
    const [registry] = fleet.cluster.registries;
    await registry.kill();
    const { text } = await send(gateway, { body: invocation("alone", "show", '{"n":1}') }).finally(registry.start);
    expect(text).toContain("number 1");
  });

  test("without a dispatcher it is alive but not ready, and says that nothing was sent", async () => {
    const dispatcher = await fleet.cluster.add("dispatcher");
    const lonely = await addGateway(fleet.cluster, { FLEETCALL_DISPATCHER_URL: dispatcher.url });
    expect(await probe(lonely, "/readyz")).toBe(200);
    await dispatcher.kill("SIGTERM");
    expect([await probe(lonely, "/healthz"), await probe(lonely, "/readyz")]).toEqual([200, 503]);
    expect(await send(lonely)).toMatchObject({ status: 503, text: expect.stringContaining("Nothing was sent") });
  });

  test("finishes its calls before it stops, and never logs a token", async () => {
    const held = await holder("last");
    const host = await connectMcp(fleet.cluster, "http", { gateway: other });
    await host.client.subscribeResource({ uri: "fleetcall://devices/last/events" });
    await send(other, { path: `/${fleet.cluster.token}?token=${fleet.cluster.token}` });
    const call = host.call("invoke", { selector: "device(last).function(hold)" });
    await until("the call runs", () => held.calls === 1);
    const exit = other.kill("SIGTERM");
    await until("it is stopping", () => other.log.includes("stopping"));
    held.release();
    expect((await call.finally(() => host.close())).answer.result).toBe("released");
    expect(await exit).toBe(0);
    expect(other.log).toContain("refused a request");
    expect(other.log + gateway.log).not.toMatch(new RegExp(`${fleet.cluster.token}|wrong-token`));
  });

  test("answers the calls that outlast its drain time", async () => {
    const held = await holder("late");
    const hasty = await addGateway(fleet.cluster, { FLEETCALL_DRAIN_TIME: "0s" });
    const call = send(hasty, { body: invocation("late", "hold") });
    await until("the call runs", () => held.calls === 1);
    expect(await hasty.kill("SIGTERM").finally(held.release)).toBe(0);
    expect((await call).text).toMatch(/cancelled.*may have run/);
  });
});
