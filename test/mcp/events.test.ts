import { once } from "node:events";
import { createServer } from "node:http";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { EventsClientExtension } from "@modelcontextprotocol/client/ext/events";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, McpServer } from "@modelcontextprotocol/server";
import { nodeWebhookSender } from "@modelcontextprotocol/server/ext/events/node";
import { describe, expect, test } from "@jest/globals";
import { event } from "fleetcall/edge";
import { deviceEvents } from "../../gateway/mcp/events.ts";
import { useFleet } from "../support/fleet.ts";
import { gatewayOf, TRANSPORTS } from "../support/mcp.ts";
import { collect, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { REVISION, send, useHosts } from "./hosts.ts";

const fleet = useFleet();
const connect = useHosts(fleet);
const tokenFor = useTokens(fleet);
const name = "device_event";

const sensor = (id) => fleet.device({ id, events: { reading: event({}) } });
const poll = async (params, token = fleet.cluster.token) =>
  send((await gatewayOf(fleet.cluster)).url, token, "events/poll", { name, ...params });

describe.each(TRANSPORTS)("over %s", (transport) => {
  test.each(["push", "poll"])("%s gives what matches, and an id is a cursor for wait_for_event", async (delivery) => {
    const device = await sensor("probe");
    const events = new EventsClientExtension({ pollIntervalFloorMs: 10 });
    const { call } = await connect(transport, { extensions: [events] });
    const asked = { selector: "device(probe).event(reading)", where: "payload.n > 1" };
    const subscription = await events.subscribe({ name, arguments: asked, delivery });
    for (const n of [1, 2, 9007199254740993n]) await device.emit("reading", { n });
    const heard = await collect(subscription, 2);
    expect(heard.map(({ data }) => data)).toEqual([
      { device_id: "probe", event: "reading", payload: { n: 2 } },
      { device_id: "probe", event: "reading", payload: { n: "9007199254740993" } },
    ]);
    await device.emit("reading", { n: 4 });
    const next = await call("wait_for_event", { ...asked, cursor: heard[1].eventId });
    expect(next.events).toMatchObject([{ payload: { n: 4 } }]);
  });
});

test("a poll comes in pages, and says when events after its cursor are gone", async () => {
  const device = await sensor("paged");
  const asked = { arguments: { selector: "device(paged).event(*)" } };
  const { cursor } = (await poll(asked)).result;
  for (const n of [1, 2, 3]) await device.emit("reading", { n });
  await until("all are stored", async () => (await poll({ ...asked, cursor })).result.events.length === 3);
  const { result: page } = await poll({ ...asked, cursor, maxEvents: 2 });
  expect([page.events.length, page.hasMore]).toEqual([2, true]);
  expect((await poll({ ...asked, cursor: page.cursor })).result).toMatchObject({
    events: [{ data: { payload: { n: 3 } } }],
    hasMore: false,
  });

  await fleet.clients[0].storage.trim("events", { olderThanMs: 0 });
  const { result: gap } = await poll({ ...asked, cursor });
  expect(gap).toMatchObject({ events: [], truncated: true });
  expect((await poll({ ...asked, cursor: gap.cursor })).result.truncated).toBe(false);
});

test.each([
  [{ selector: "device(*)" }, undefined],
  [{ selector: "event(*)", where: "payload.n >" }, undefined],
  [{ selector: "event(*)", wehre: "true" }, undefined],
  [{ selector: "correlation:last" }, undefined],
  [{ selector: "event(*)" }, "no-cursor"],
])("%j from %s is refused", async (args, cursor) => {
  expect((await poll({ arguments: args, cursor })).error.code).toBe(-32602);
});

test("a stream shows only what its token may hear, and ends with the token", async () => {
  const [seen, hidden] = await Promise.all(["seen", "hidden"].map(sensor));
  const { token } = await tokenFor("narrow", { role: "viewer", allow: ["device(seen)"] });
  const events = new EventsClientExtension();
  await connect("http", { token, extensions: [events] });
  const reader = (await events.subscribe({ name, arguments: { selector: "event(reading)" }, delivery: "push" }))[
    Symbol.asyncIterator
  ]();
  await hidden.emit("reading", {});
  await seen.emit("reading", {});
  expect((await reader.next()).value.data.device_id).toBe("seen");
  await fleet.clients[0].access.revokeToken("narrow");
  await expect(reader.next()).rejects.toThrow();
});

describe("a webhook", () => {
  async function listen(fetch) {
    const server = createServer(toNodeHandler({ fetch }));
    await once(server.listen(0, "127.0.0.1"), "listening");
    return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
  }

  test("of the gateway cannot be on a private address", async () => {
    let requests = 0;
    const receiver = await listen(async () => new Response(String(++requests)));
    const secret = `whsec_${Buffer.alloc(32, 1).toString("base64")}`;
    for (const url of [receiver.url, receiver.url.replace("http", "https")]) {
      const params = { name, arguments: { selector: "event(*)" }, delivery: { mode: "webhook", url, secret } };
      const answer = await send((await gatewayOf(fleet.cluster)).url, fleet.cluster.token, "events/subscribe", params);
      expect(answer.error.code).not.toBe(-32601);
    }
    receiver.close();
    expect(requests).toBe(0);
  });

  // The gateway has no switch for a private receiver, so this serves the same extension with one.
  test("gets signed events", async () => {
    const device = await sensor("hooked");
    const receiver = await listen((request) => events.createWebhookHandler()(request));
    const events = new EventsClientExtension({ webhook: { url: `${receiver.url}/hook` } });
    const extension = deviceEvents(() => ({ fleet: fleet.clients[0], release() {} }), {
      getPrincipal: () => "admin",
      webhookSender: nodeWebhookSender(),
      webhookTtlMs: 60_000,
      trustedOrigins: [receiver.url],
    });
    const gateway = await listen(
      createMcpHandler(() => new McpServer({ name: "events", version: "1" }, { extensions: [extension] })).fetch,
    );
    const client = new Client(
      { name: "hooked", version: "1" },
      { versionNegotiation: { mode: { pin: REVISION } }, extensions: [events] },
    );
    try {
      await client.connect(new StreamableHTTPClientTransport(new URL(gateway.url)));
      const subscription = await events.subscribe({
        name,
        arguments: { selector: "device(hooked).event(*)" },
        delivery: "webhook",
      });
      await device.emit("reading", { n: 1 });
      expect(await collect(subscription, 1)).toMatchObject([{ data: { device_id: "hooked", payload: { n: 1 } } }]);
    } finally {
      await client.close();
      [gateway, receiver].forEach(({ close }) => close());
    }
  });
});
