// A client of revision 2026-07-28 sends a request again, under a new id, when its stream breaks.
import { beforeAll, describe, expect, test } from "@jest/globals";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect as connectNats } from "@nats-io/transport-node";
import { rpc } from "fleetcall/edge";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { addGateway, gatewayOf } from "../support/mcp.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { answerOf, holder, send, useHosts } from "./hosts.ts";

const fleet = useFleet({ dispatchers: 2 });
const connect = useHosts(fleet);
const tokenFor = useTokens(fleet);
let first;
let second;
beforeAll(async () => {
  const elsewhere = { FLEETCALL_DISPATCHER_URL: fleet.cluster.dispatchers[1].url };
  [first, second] = await Promise.all([gatewayOf(fleet.cluster), addGateway(fleet.cluster, elsewhere)]);
});

const request = (to, params, { token = fleet.cluster.token, ...options } = {}) =>
  send(to.url, token, "tools/call", params, options);
const call = async (to, name, args, options?) =>
  answerOf((await request(to, { name, arguments: args }, options)).result);

/** Sends a call, and breaks its stream once `hasStarted`. */
async function broken(params, hasStarted: () => unknown, options = {}) {
  const cancelled = () => first.log.split('"cancelled":true').length;
  const [breaking, before] = [new AbortController(), cancelled()];
  const answer = request(first, params, { ...options, signal: breaking.signal }).catch(() => {});
  await until("the call has started", hasStarted);
  breaking.abort();
  await answer;
  await until("the gateway has noticed", () => cancelled() > before);
}

test.each([
  ["invoke", (id) => ({ selector: `device(${id}).function(hold)` }), { result: "call 1" }],
  ["invoke_many", (id) => ({ selector: `device(${id}).function(hold)` }), { succeeded: 1 }],
  ["invoke_device_with_fallback", (id) => ({ device_ids: [id], function: "hold" }), { result: "call 1" }],
])(
  "%s runs once though it is sent again to another gateway, and again when that is meant",
  async (name, argsFor, done) => {
    const [held, args] = [await holder(fleet, name), argsFor(name)];
    await broken({ name, arguments: args }, () => held.calls === 1);
    held.release();
    expect(await call(second, name, args)).toMatchObject({ ...done, repeated: expect.stringContaining("ran once") });
    expect(held.calls).toBe(1);
    for (const gateway of [first, second]) expect(await call(gateway, name, args)).not.toHaveProperty("repeated");
    expect(held.calls).toBe(3);
  },
);

test("a call with progress runs once, whatever the order of its arguments and the wording of its reason", async () => {
  const held = await holder(fleet, "watched");
  const selector = "device(watched).function(hold)";
  const args = { selector, params: { a: 1, b: 2 }, llm_reasoning: "first try" };
  await broken({ name: "invoke", arguments: args, _meta: { progressToken: 1 } }, () => held.calls === 1);
  held.release();
  const again = { llm_reasoning: "second try", params: { b: 2, a: 1 }, selector };
  expect(await call(second, "invoke", again)).toMatchObject({ result: "call 1" });
  expect(held.calls).toBe(1);
});

describe("a fallback whose first choice has come since", () => {
  test("is answered by the device that ran it, when it is sent again", async () => {
    const second = await holder(fleet, "spare");
    const args = { device_ids: ["late", "spare"], function: "hold" };
    await broken({ name: "invoke_device_with_fallback", arguments: args }, () => second.calls === 1);
    const late = await holder(fleet, "late");
    [late, second].forEach(({ release }) => release());
    expect(await call(first, "invoke_device_with_fallback", args)).toMatchObject({
      device_id: "spare",
      result: "call 1",
    });
    expect([late.calls, second.calls]).toEqual([0, 1]);
  });

  test("is not run again for a program's own key either, and other params are a conflict", async () => {
    await fleet.device({
      id: "pick-b",
      functions: { hold: rpc({ handler: () => Promise.reject(new Error("jammed")) }) },
    });
    const ran = await holder(fleet, "pick-c");
    ran.release();
    const fallback = (params = {}) =>
      fleet.clients[0].invokeDeviceWithFallback("device(pick-*)", "hold", params, { idempotencyKey: "picked" });
    const before = await fallback();
    const late = await holder(fleet, "pick-a");
    late.release();
    expect(await fallback()).toEqual(before);
    await expect(fallback({ other: true })).rejects.toMatchObject({ code: "conflict" });
    expect([late.calls, ran.calls]).toEqual([0, 1]);
  });
});

test("a fallback finds the attempt that the first release stored under its key", async () => {
  const held = await holder(fleet, "upgraded");
  held.release();
  const [client] = fleet.clients;
  await client.invoke("device(upgraded).function(hold)", {}, { idempotencyKey: "old\nupgraded" });
  expect(await client.invokeDeviceWithFallback(["upgraded"], "hold", {}, { idempotencyKey: "old" })).toMatchObject({
    result: "call 1",
  });
  expect(held.calls).toBe(1);
});

test("a call that a stopping gateway has left in doubt runs once", async () => {
  const [held, hasty] = await Promise.all([
    holder(fleet, "drained"),
    addGateway(fleet.cluster, { FLEETCALL_DRAIN_TIME: "0s" }),
  ]);
  const args = { selector: "device(drained).function(hold)" };
  const cut = call(hasty, "invoke_many", args);
  await until("the call runs", () => held.calls === 1);
  await hasty.kill("SIGTERM");
  expect((await cut).error.code).toBe("cancelled");
  held.release();
  expect(await call(second, "invoke_many", args)).toMatchObject({ succeeded: 1 });
  expect(held.calls).toBe(1);
});

test("on stdio, a call that the host has cancelled is not in the way of the next", async () => {
  const held = await holder(fleet, "cancelled");
  const [host, cancelling] = [await connect("stdio"), new AbortController()];
  const args = { selector: "device(cancelled).function(hold)" };
  const given = host.call("invoke", args, { signal: cancelling.signal }).catch(() => {});
  await until("the call runs", () => held.calls === 1);
  const nats = await connectNats({ servers: fleet.cluster.nats.urls });
  const { streams } = await jetstreamManager(nats);
  const heldKeys = async () => (await streams.info("KV_fleetcall_keys")).state.messages;
  const before = await heldKeys();
  cancelling.abort();
  await given;
  await until("its key is dropped", async () => (await heldKeys()) < before).finally(() => nats.close());
  held.release();
  expect(await host.call("invoke", args)).toMatchObject({ result: "call 2" });
});

test("a stream with a key flows on past its time-out, and its repeat has the result", async () => {
  const [client] = fleet.clients;
  let [runs, isPastTimeOut] = [0, false];
  async function* flow() {
    runs++;
    while (!isPastTimeOut) yield await Promise.resolve("more");
    return "whole";
  }
  await fleet.device({ id: "flowing", functions: { flow: rpc({ handler: flow }) } });
  let id;
  const options = { timeoutMs: 2000, idempotencyKey: "flowing", onStart: (call) => (id = call.correlation_id) };
  const stream = client.stream("device(flowing).function(flow)", {}, options);
  for await (const chunk of stream) isPastTimeOut ||= chunk === "more" && (await client.getOperation(id)).done;
  expect(await stream.result()).toMatchObject({ result: "whole" });
  expect(await client.stream("device(flowing).function(flow)", {}, options).result()).toMatchObject({
    result: "whole",
  });
  expect(runs).toBe(1);
});

test("a call runs once though its gateway dies", async () => {
  const [held, doomed] = await Promise.all([holder(fleet, "orphan"), addGateway(fleet.cluster)]);
  const args = { selector: "device(orphan).function(hold)" };
  const lost = call(doomed, "invoke", args).catch(() => "lost");
  await until("the call runs", () => held.calls === 1);
  await doomed.kill();
  expect(await lost).toBe("lost");
  held.release();
  expect(await call(second, "invoke", args)).toMatchObject({ result: "call 1" });
  expect(held.calls).toBe(1);
});

test("a call runs once though its stdio server dies", async () => {
  const held = await holder(fleet, "piped");
  const args = { selector: "device(piped).function(hold)" };
  const host = await connect("stdio");
  const lost = host.call("invoke", args).catch(() => "lost");
  await until("the call runs", () => held.calls === 1);
  process.kill(host.client.transport.pid, "SIGKILL");
  expect(await lost).toBe("lost");
  held.release();
  expect(await (await connect("stdio")).call("invoke", args)).toMatchObject({ result: "call 1" });
  expect(held.calls).toBe(1);
});

test("another token's identical call, and one with other params, are calls of their own", async () => {
  const held = await holder(fleet, "shared");
  const args = { selector: "device(shared).function(hold)" };
  await broken({ name: "invoke", arguments: args }, () => held.calls === 1);
  held.release();
  const { token } = await tokenFor("neighbour", { role: "agent" });
  expect(await call(second, "invoke", args, { token })).toMatchObject({ result: "call 2" });
  expect(await call(second, "invoke", { ...args, params: { n: 1 } })).toMatchObject({ result: "call 3" });
});

test("a message is sent once", async () => {
  const [{ token }, { client: reader }] = await Promise.all(
    ["writer", "reader"].map((name) => tokenFor(name, { role: "agent" })),
  );
  const args = { to: ["reader"], text: "once", wait: 30 };
  const inbox = async () => (await reader.messages.inbox()).messages;
  await broken({ name: "send_message", arguments: args }, async () => (await inbox()).length === 1, { token });
  await reader.messages.send([], "heard", { replyTo: (await inbox())[0].message_id });
  expect(await call(second, "send_message", args, { token })).toMatchObject({ reply: { text: "heard" } });
  expect((await reader.messages.history({ search: "once" })).messages).toHaveLength(1);
});

test('a repeat of a call among "last" does not take its own operation for the last', async () => {
  const held = await holder(fleet, "narrowed", { ping: rpc({ handler: () => 1 }) });
  await call(first, "invoke_many", { selector: "device(narrowed).function(ping)" });
  const args = { selector: "device(*).function(hold)", among: "last" };
  await broken({ name: "invoke_many", arguments: args }, () => held.calls === 1);
  held.release();
  expect(await call(second, "invoke_many", args)).toMatchObject({ error: { code: "conflict" } });
  expect(held.calls).toBe(1);
});

describe("for a client that makes round trips", () => {
  const options = { capabilities: { elicitation: {} } };

  test.each([
    ["invoke", { selector: "device(lossy).function(hold)" }],
    ["broadcast", { selector: "device(lossy).function(hold)" }],
    ["schedule", { action: "create", selector: "device(lossy).function(hold)", every: 1, count: 1 }],
  ])("%s runs once though its answer is lost after it has left", async (name, args) => {
    const held = await holder(fleet, "lossy");
    held.release();
    const { result } = await request(first, { name, arguments: args }, options);
    expect([result.resultType, held.calls]).toEqual(["input_required", 0]);
    const params = { name, arguments: args, requestState: result.requestState };
    const [lost, kept] = [await request(first, params, options), await request(second, params, options)];
    const idOf = ({ result }) =>
      answerOf(result).schedule_id ?? answerOf(result).correlation_id ?? answerOf(result).result;
    expect(idOf(kept)).toEqual(expect.any(String));
    expect(idOf(kept)).toBe(idOf(lost));
    await until("the call has run", () => held.calls > 0);
    expect(held.calls).toBe(1);
  });

  test("a stop and a read need no second request, and a made-up state is refused", async () => {
    const look = rpc({ labels: { direction: "read" }, handler: () => "seen" });
    const held = await holder(fleet, "quick", { look, estop: rpc({ handler: () => "halted" }) });
    const invoke = (name) => call(first, "invoke", { selector: `device(quick).function(${name})` }, options);
    expect([(await invoke("look")).result, (await invoke("estop")).result]).toEqual(["seen", "halted"]);
    const params = { name: "invoke", arguments: { selector: "device(quick).function(hold)" }, requestState: "mine" };
    expect(answerOf((await request(first, params, options)).result).error.code).toBe("invalid_argument");
    expect(held.calls).toBe(0);
  });
});

test("a repeat that comes before the gateway has noticed the break joins the first call", async () => {
  const [held, proxy] = await Promise.all([holder(fleet, "silent"), startFlakyProxy(first.url)]);
  const args = { selector: "device(silent).function(hold)" };
  const lost = call(proxy, "invoke", args).catch(() => {});
  await until("the call runs", () => held.calls === 1);
  proxy.deafen();
  const capabilities = { extensions: { "io.modelcontextprotocol/tasks": {} } };
  const { result } = await request(second, { name: "invoke", arguments: args }, { capabilities });
  expect([result.resultType, held.calls]).toEqual(["task", 1]);
  held.release();
  await Promise.all([proxy.stop(), lost]);
});

test("without storage a stop and a read get through, and a call that acts is not sent", async () => {
  const look = rpc({ labels: { direction: "read" }, handler: () => "seen" });
  const held = await holder(fleet, "stranded", { look, estop: rpc({ handler: () => "halted" }) });
  await fleet.cluster.nats.nodes[0].kill();
  const invoke = (name) => call(first, "invoke", { selector: `device(stranded).function(${name})` });
  expect([(await invoke("estop")).result, (await invoke("look")).result]).toEqual(["halted", "seen"]);
  expect(await invoke("hold")).toMatchObject({
    error: { code: "connection_error" },
    next: "Nothing was sent to a device.",
  });
  expect(held.calls).toBe(0);
});
