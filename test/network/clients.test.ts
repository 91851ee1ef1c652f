// A client's connections under load, and when their other end goes silent.
import { once } from "node:events";
import { connect as connectHttp2, constants } from "node:http2";
import { afterEach, describe, expect, test } from "@jest/globals";
import { connect, type ConnectOptions } from "fleetcall";
import { frame } from "../../core/frames.ts";
import { useFleet } from "../support/fleet.ts";
import { gatewayOf } from "../support/mcp.ts";
import { startSlowLink } from "../support/slow-link.ts";
import { useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2 });
const tokenFor = useTokens(fleet);
const cleanUps: (() => unknown)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

async function newLink() {
  const link = await startSlowLink(fleet.cluster.url);
  cleanUps.push(link.stop);
  return link;
}

function client(options: ConnectOptions) {
  const made = connect({ token: fleet.cluster.token, ...options });
  cleanUps.push(() => made.close());
  return made;
}

/** Its function `hold` answers once `release` is called. */
async function holder(id: string) {
  const held = { runs: 0, release() {} };
  const released = new Promise<void>((resolve) => (held.release = resolve));
  await fleet.device({ id, functions: { hold: { handler: () => (held.runs++, released) } } });
  cleanUps.push(held.release);
  return held;
}

test("thousands of streamed calls, some refused, need no new connection and none is cut", async () => {
  const link = await newLink();
  const busy = client({ url: link.url });
  await fleet.device({ id: "lamp", functions: { go: { handler: () => 1 } } });
  let made = 0;
  const work = async () => {
    while (made++ < 1500) {
      expect((await busy.invokeMany("function(go)")).succeeded).toBe(1);
      expect((await busy.stream("function(go)").result()).success).toBe(true);
      await expect(busy.invokeMany("function(missing)")).rejects.toMatchObject({ code: "no_match" });
    }
  };
  await Promise.all(Array.from({ length: 24 }, work));
  // One for the calls and one for the streams.
  expect(link.connections).toBe(2);
}, 180_000);

test("thousands of calls that are aborted at once leave the others unharmed", async () => {
  const held = await holder("slow");
  const busy = client({ url: fleet.cluster.url });
  const survivor = busy.invoke("function(hold)", {}, { timeoutMs: 100_000 });
  for (let round = 0; round < 2; round++) {
    const abort = new AbortController();
    const doomed = Array.from({ length: 2500 }, () => busy.subscribe("event(none)", { signal: abort.signal }));
    await Promise.all(doomed.map(({ ready }) => ready));
    abort.abort();
  }
  await busy.access.whoami();
  held.release();
  expect([(await survivor).success, held.runs]).toEqual([true, 1]);
}, 180_000);

test("a client that leaves with thousands of streams open does not break others' streams from the registry", async () => {
  const { token } = await tokenFor("reader", { role: "agent" });
  // Not our client, which would open a broken stream again and hide the break.
  const session = connectHttp2(fleet.cluster.url);
  cleanUps.push(() => session.destroy());
  const path = "/fleetcall.v1.MessageService/ReadInbox";
  const staying = session.request({
    ":method": "POST",
    ":path": path,
    "content-type": "application/connect+json",
    authorization: `Bearer ${token}`,
  });
  let [heard, closed] = ["", false];
  staying
    .on("data", (chunk) => (heard += chunk))
    .on("error", () => {})
    .on("close", () => (closed = true));
  staying.end(frame(Buffer.from('{"follow": true}')));
  await until("it is open", () => heard !== "");

  const leaving = client({ url: fleet.cluster.url, token });
  await Promise.all(Array.from({ length: 2500 }, () => leaving.messages.follow().ready));
  await leaving.close();
  await fleet.clients[0].messages.send("reader", "still there?");
  await until("it has the message, or is cut", () => closed || heard.includes("still there?"));
  expect(closed).toBe(false);
}, 180_000);

test("another library's client that resets thousands of streams is asked to reconnect, and its open call ends well", async () => {
  const holders = await Promise.all(["a", "b", "c"].map(holder));
  const session = connectHttp2(fleet.cluster.url).on("error", () => {});
  cleanUps.push(() => session.destroy());
  const headers = {
    ":method": "POST",
    ":path": "/fleetcall.v1.InvokeService/Invoke",
    "content-type": "application/json",
    authorization: `Bearer ${fleet.cluster.token}`,
  };
  const call = (id: string) =>
    session
      .request(headers)
      .on("error", () => {})
      .end(`{"selector": "device(${id}).function(hold)"}`);
  const [survivor, ...doomed] = Array.from({ length: 2400 }, (_, number) => call("abc"[number % 3]));
  await until("the calls run", () => holders.every(({ runs }) => runs === 800));
  const leaving = once(session, "goaway");
  for (const stream of doomed) stream.close(constants.NGHTTP2_CANCEL);
  expect((await leaving)[0]).toBe(constants.NGHTTP2_NO_ERROR);
  holders[0].release();
  expect((await once(survivor, "response"))[0][":status"]).toBe(200);
});

describe.each(["http2", "websocket"] as const)("when the first of two URLs goes silent, on %s", (transport) => {
  async function silenced() {
    const link = await newLink();
    const both = client({ url: [link.url, fleet.cluster.dispatchers[1].url], transport });
    return { link, both };
  }

  test("a call that may have run is not repeated, and a keyed call and a subscription move on", async () => {
    const held = await holder("slow");
    const device = await fleet.device({ id: "bell", events: { ring: {} } });
    const { link, both } = await silenced();
    const rings = both.subscribe("event(ring)");
    await rings.ready;
    const patient = { timeoutMs: 100_000 };
    const [plain, keyed] = [{}, { idempotencyKey: transport }].map((more) =>
      both.invoke("function(hold)", {}, { ...patient, ...more }),
    );
    await until("both run", () => held.runs === 2);
    link.blackHole();
    held.release();
    device.emit("ring");
    await expect(plain).rejects.toMatchObject({
      message: expect.stringMatching(/silent.*may have run/),
      details: { sent: true },
    });
    expect((await keyed).success).toBe(true);
    expect((await rings[Symbol.asyncIterator]().next()).value.event).toBe("ring");
    expect(held.runs).toBe(2);
  });

  test("a call after a quiet spell is not sent into it", async () => {
    const held = await holder("slow");
    held.release();
    const { link, both } = await silenced();
    await both.access.whoami();
    link.blackHole();
    const quietFrom = performance.now();
    await until("the connection is no longer trusted", () => performance.now() - quietFrom > 2100);
    expect((await both.invoke("function(hold)")).success).toBe(true);
    expect(held.runs).toBe(1);
  });
});

test("a new client sends nothing to a URL that takes connections and never answers", async () => {
  const [held, link] = [await holder("slow"), await newLink()];
  held.release();
  link.blackHole();
  expect((await client({ url: [link.url, fleet.cluster.url] }).invoke("function(hold)")).success).toBe(true);
  await expect(client({ url: link.url }).invoke("function(hold)")).rejects.toMatchObject({ details: { sent: false } });
  expect(held.runs).toBe(1);
});

test("a connection with no token, which will be dropped, is not offered for a second request", async () => {
  for (const { url } of [fleet.cluster, await gatewayOf(fleet.cluster)])
    expect((await fetch(`${url}/readyz`)).headers.get("connection")).toBe("close");
});
