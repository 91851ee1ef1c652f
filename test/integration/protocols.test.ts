import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { afterEach, describe, expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { WebSocket } from "ws";
import { deferred } from "../../core/deferred.ts";
import { encode } from "../../core/wire.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { DeviceService } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { InvokeRequestSchema, InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { useFleet } from "../support/fleet.ts";

const fleet = useFleet();
const echo = { id: "echo", functions: { say: rpc({ handler: (params) => params }) } };
const authorization = () => `Bearer ${fleet.cluster.token}`;

describe("plain HTTP", () => {
  const hasCurl = promisify(execFile)("curl", ["--version"]).then(Boolean, () => false);

  /** Uses curl wherever there is one. `npm test` may need nothing but Node, so `fetch` stands in elsewhere. */
  async function post(method: string, body: object, token = fleet.cluster.token) {
    const url = `${fleet.cluster.url}/fleetcall.v1.${method}`;
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    if (!(await hasCurl)) return (await fetch(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
    const flags = Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
    const { stdout } = await promisify(execFile)("curl", [
      "-sS",
      "--noproxy",
      "*",
      ...flags,
      "-d",
      JSON.stringify(body),
      url,
    ]);
    return JSON.parse(stdout);
  }

  test("discovers, broadcasts and awaits", async () => {
    await fleet.device(echo);
    expect(await post("RegistryService/Discover", { selector: "device(*)" })).toMatchObject({
      devices: [{ deviceId: "echo" }],
    });
    const spec = { selector: "function(say)", paramsJson: '{"ns":1797833241966123457}' };
    const { operation } = await post("BroadcastService/Broadcast", { spec });
    const { report } = await post("RepliesService/AwaitReplies", { correlationId: operation.correlationId });
    expect(report.outcomes).toMatchObject([{ outcome: "OUTCOME_SUCCEEDED", resultJson: spec.paramsJson }]);
  });

  test("is refused for a wrong token or a misspelt field", async () => {
    expect(await post("RegistryService/Discover", { selector: "device(*)" }, "guess")).toMatchObject({
      code: "unauthenticated",
    });
    const spec = { selector: "function(say)", were: "false" };
    expect(await post("BroadcastService/Broadcast", { spec })).toMatchObject({ code: "invalid_argument" });
  });
});

describe.each([
  ["Connect on HTTP/1.1", (baseUrl) => createConnectTransport({ baseUrl, httpVersion: "1.1" })],
  ["gRPC-Web on HTTP/1.1", (baseUrl) => createGrpcWebTransport({ baseUrl, httpVersion: "1.1" })],
  ["gRPC-Web on HTTP/2", (baseUrl) => createGrpcWebTransport({ baseUrl, httpVersion: "2" })],
  ["gRPC", (baseUrl) => createGrpcTransport({ baseUrl })],
])("%s", (_, transportTo) => {
  test("reaches both ports, streams, and carries refusals", async () => {
    await fleet.device(echo);
    const options = { headers: { authorization: authorization() } };
    for (const { url } of [fleet.cluster, fleet.cluster.registries[0]]) {
      const registry = createClient(RegistryService, transportTo(url));
      expect(await registry.discover({ selector: "function(say)" }, options)).toMatchObject({ matched: 1 });
      await expect(registry.discover({ selector: "(" }, options)).rejects.toThrow(/^\[invalid_argument\]/);
      await expect(registry.discover({ selector: "device(*)" })).rejects.toThrow(/^\[unauthenticated\] A token/);
    }
    const outcomes = [];
    const calls = createClient(InvokeService, transportTo(fleet.cluster.url));
    for await (const { report } of calls.invokeMany({ spec: { selector: "function(say)" } }, options))
      outcomes.push(...report.outcomes);
    expect(outcomes).toMatchObject([{ deviceId: "echo", outcome: Outcome.SUCCEEDED }]);
  });
});

describe("a stock gRPC client", () => {
  const files = ["registry", "invoke", "device"].map((name) => `fleetcall/v1/${name}.proto`);
  const includeDirs = [fileURLToPath(new URL("../../proto", import.meta.url))];
  const { v1 } = grpc.loadPackageDefinition(loadSync(files, { includeDirs, enums: String })).fleetcall;
  const clients = [];
  afterEach(() => clients.splice(0).forEach((client) => client.close()));

  function open(service: string, token = authorization()) {
    const client = new v1[service](new URL(fleet.cluster.url).host, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
    });
    const metadata = new grpc.Metadata();
    metadata.set("authorization", token);
    clients.push(client);
    return { client, metadata, call: (method, request) => promisify(client[method]).call(client, request, metadata) };
  }

  async function thinDevice(deviceId: string, battery: number, labels = []) {
    const { client, metadata } = open("DeviceService");
    const stream = client.attach(metadata);
    const ended = once(stream, "status");
    const calls = [];
    stream.on("data", ({ call }) => {
      if (!call) return;
      calls.push({ ...call, atMs: Date.now() });
      stream.write({ answer: { callId: call.callId, outcome: "OUTCOME_SUCCEEDED", resultJson: call.paramsJson } });
    });
    const declaration = { labels, functions: [{ name: "blink" }] };
    stream.write({ hello: { deviceId, declaration, statusJson: JSON.stringify({ battery }), ephemeral: true } });
    const [first] = await once(stream, "data");
    return { calls, first, leave: async () => (stream.end(), (await ended)[0].code) };
  }

  test("discovers and invokes", async () => {
    await fleet.device(echo);
    expect(await open("RegistryService").call("discover", { selector: "device(echo)" })).toMatchObject({ matched: 1 });
    const { outcome } = await open("InvokeService").call("invoke", {
      selector: "function(say)",
      paramsJson: '{"a":1}',
    });
    expect(outcome).toMatchObject({ outcome: "OUTCOME_SUCCEEDED", resultJson: '{"a":1}' });
    await expect(open("InvokeService", "Bearer guess").call("invoke", {})).rejects.toMatchObject({
      code: grpc.status.UNAUTHENTICATED,
    });
  });

  test("is a thin device, for which the dispatcher evaluates where and waits for fire_at", async () => {
    const [full, flat] = await Promise.all([thinDevice("full", 90), thinDevice("flat", 5)]);
    const result = await fleet.clients[0].invokeMany(
      "function(blink)",
      { n: 2 },
      { where: "battery > 30", fireInMs: 400, onLate: "fire" },
    );
    expect([result.counts, result.results[0].result]).toEqual([{ succeeded: 1, declined: 1 }, { n: 2 }]);
    expect([full.calls.length, flat.calls.length]).toEqual([1, 0]);
    expect(full.calls[0].atMs).toBeGreaterThanOrEqual(Math.floor(result.fire_at * 1000) - 1);
    expect(full.calls[0]).not.toHaveProperty("where");
    expect(result.spread_ms).toBe(0);
    expect(await Promise.all([full.leave(), flat.leave()])).toEqual([grpc.status.OK, grpc.status.OK]);
  });

  test("is told why its declaration is refused, and not to try again", async () => {
    const device = await thinDevice("sloppy", 1, [{ key: "no spaces", value: "x" }]);
    expect(device.first.goodbye.error).toMatchObject({
      code: "invalid_argument",
      message: expect.stringContaining("no spaces"),
    });
    expect(device.first.goodbye.reconnect).toBeFalsy();
    await device.leave();
  });
});

test.each([true, false])("a stock Connect client is a device, with binary format %s", async (useBinaryFormat) => {
  const transport = createConnectTransport({ baseUrl: fleet.cluster.url, httpVersion: "2", useBinaryFormat });
  const called = deferred<string>();
  async function* frames() {
    yield { frame: { case: "hello", value: { deviceId: "stock", declaration: { functions: [{ name: "ping" }] } } } };
    yield {
      frame: {
        case: "answer",
        value: { callId: await called.promise, outcome: Outcome.SUCCEEDED, resultJson: "not JSON" },
      },
    };
  }
  let invoked;
  for await (const { frame } of createClient(DeviceService, transport).attach(frames(), {
    headers: { authorization: authorization() },
  })) {
    if (frame.case === "welcome") invoked = fleet.clients[0].invoke("function(ping)");
    if (frame.case === "call") called.resolve(frame.value.callId);
  }
  expect(await invoked).toMatchObject({
    outcome: "failed",
    error: { message: expect.stringContaining("not valid JSON") },
  });
});

describe("a plain WebSocket", () => {
  const open = (protocols: string[], headers = {}) =>
    new WebSocket(`${fleet.cluster.url}/fleetcall.v1.DeviceService/Attach`, protocols, { headers });

  test("is a device that speaks JSON, and is told of a frame that cannot be read", async () => {
    const socket = open(["fleetcall.v1.json"], { authorization: authorization() });
    const next = async () => JSON.parse((await once(socket, "message"))[0]);
    await once(socket, "open");
    socket.send(JSON.stringify({ hello: { deviceId: "plain", declaration: { functions: [{ name: "ping" }] } } }));
    expect(await next()).toHaveProperty("welcome");
    const invoked = fleet.clients[0].invoke("device(plain).function(ping)");
    const { callId } = (await next()).call;
    socket.send(JSON.stringify({ answer: { callId, outcome: "OUTCOME_SUCCEEDED", resultJson: "7" } }));
    expect(await invoked).toMatchObject({ result: 7 });
    const frames = [];
    socket.on("message", (frame) => frames.push(JSON.parse(String(frame)))).send("{");
    await once(socket, "close");
    expect(frames.at(-1).goodbye.error.code).toBe("invalid_argument");
  });

  test("is refused with a status, or with a close code if it offers its token as a browser must", async () => {
    expect(String(await once(open(["fleetcall.v1.proto"]), "error"))).toContain("401");
    const [code] = await once(open(["fleetcall.v1.proto", "fleetcall.token.d3Jvbmc"]), "close");
    expect(code).toBe(4401);
  });
});

test("a request that is cut short starts nothing, though what came of it is a valid message", async () => {
  let runs = 0;
  await fleet.device({ id: "counter", functions: { count: rpc({ handler: () => ++runs }) } });
  const session = connectHttp2(fleet.cluster.url);
  const headers = { ":method": "POST", "content-type": "application/proto", authorization: authorization() };
  const stream = session.request({ ...headers, ":path": "/fleetcall.v1.InvokeService/Invoke" });
  stream.on("error", () => {}).write(encode(InvokeRequestSchema, { selector: "function(count)" }));
  expect(await fleet.clients[0].invoke("function(count)")).toMatchObject({ result: 1 });
  session.destroy();
  await once(session, "close");
  expect(await fleet.clients[0].invoke("function(count)")).toMatchObject({ result: 2 });
  expect(await fleet.clients[0].invoke("function(count)")).toMatchObject({ result: 3 });
});
