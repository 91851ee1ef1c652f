// Calls that overlap share a stream. They must end as they would have alone, whatever is on the way.
import { once } from "node:events";
import { connect as connectHttp2, constants, createServer } from "node:http2";
import type { AddressInfo } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { frame, FrameReader } from "../../core/frames.ts";
import { PIPELINE_TYPE } from "../../core/pipeline.ts";
import { decode, encodeFrame } from "../../core/wire.ts";
import { PipelineRequestSchema, PipelineResponseSchema } from "../../proto/gen/fleetcall/v1/pipeline_pb.ts";
import { useFleet } from "../support/fleet.ts";
import { startSlowLink } from "../support/slow-link.ts";
import { codeOf } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2 });
const cleanUps: (() => unknown)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

function client(url: string | string[], token = fleet.cluster.token) {
  const made = connect({ url, token });
  cleanUps.push(() => made.close());
  return made;
}

/** An HTTP/2 proxy that counts streams. It can refuse pipelines as a released server does, or keep answers until they end. */
async function startProxy(target = fleet.cluster.url) {
  const proxy = { url: "", plain: 0, pipelines: 0, refuses: false, buffers: false };
  const upstream = connectHttp2(target).on("error", () => {});
  const server = createServer().on("stream", (stream, headers) => {
    const isPipeline = headers["content-type"] === PIPELINE_TYPE;
    proxy[isPipeline ? "pipelines" : "plain"]++;
    stream.on("error", () => {});
    if (isPipeline && proxy.refuses) return stream.respond({ ":status": 415 }, { endStream: true });
    const request = upstream.request(headers).on("error", () => stream.close(constants.NGHTTP2_INTERNAL_ERROR));
    stream.on("close", () => request.close(constants.NGHTTP2_CANCEL)).pipe(request);
    request.on("response", async (answer) => {
      const kept = proxy.buffers ? await request.toArray() : undefined;
      if (stream.destroyed) return;
      stream.respond(answer);
      if (kept) stream.end(Buffer.concat(kept));
      else request.pipe(stream);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUps.push(() => (upstream.destroy(), server.close()));
  return Object.assign(proxy, { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` });
}

/** `echo` notes each run. `hold` answers after the test, or once `release` is called. */
async function echoer(dispatcher = 0) {
  const device = { runs: [] as number[], held: 0, release() {} };
  const released = new Promise<void>((resolve) => (device.release = resolve));
  const functions = {
    echo: { handler: ({ n }) => (device.runs.push(n), n) },
    hold: { handler: () => (device.held++, released) },
    image: { handler: ({ fill }) => fill.repeat(300_000) },
  };
  await fleet.device({ id: "echoer", functions }, dispatcher);
  cleanUps.push(device.release);
  return device;
}

async function inParallel(count: number, work: (n: number) => Promise<unknown>) {
  let next = 0;
  const caller = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: 32 }, caller));
}

const echoMany = (caller: Fleet, count: number) =>
  inParallel(count, async (n) => expect((await caller.invoke("function(echo)", { n })).result).toBe(n));

/** Keeps enough calls open that the next ones are pipelined. */
async function keepBusy(caller: Fleet, proxy: { pipelines: number }) {
  const held = Array.from({ length: 4 }, () => codeOf(caller.invoke("function(hold)")));
  await until(
    "a call has been pipelined",
    async () => (await codeOf(caller.invoke("function(none)")), proxy.pipelines > 1),
  );
  return held;
}

const upTo = (count: number) => Array.from({ length: count }, (_, n) => n);
const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

test("thousands of calls share a few streams, run once each, and get their own answers and refusals", async () => {
  const [device, proxy] = await Promise.all([echoer(), startProxy()]);
  const caller = client(proxy.url);
  await inParallel(4000, async (n) => {
    if (n % 10 < 9) return expect((await caller.invoke("function(echo)", { n })).result).toBe(n);
    const refusal = { code: "no_match", message: expect.stringContaining(`gone_${n}`) };
    await expect(caller.invoke(`function(gone_${n})`)).rejects.toMatchObject(refusal);
  });
  expect(sorted(device.runs)).toEqual(upTo(4000).filter((n) => n % 10 < 9));
  expect(proxy.plain + proxy.pipelines).toBeLessThan(2000);
});

test("a server without pipelines gets ordinary calls, even if it comes after one with them", async () => {
  const [device, proxy] = await Promise.all([echoer(), startProxy()]);
  const caller = client(proxy.url);
  await keepBusy(caller, proxy);
  proxy.refuses = true;
  // A pipeline ends in the turn after its last call.
  await nextTurn();
  proxy.plain = 0;
  await echoMany(caller, 200);
  await echoMany(client(proxy.url), 200);
  expect(sorted(device.runs)).toEqual(upTo(200).flatMap((n) => [n, n]));
  expect(proxy.plain).toBe(400);
});

test("behind a proxy that buffers, a quick call never waits for a slow one", async () => {
  const [device, proxy] = await Promise.all([echoer(), startProxy()]);
  proxy.buffers = true;
  const caller = client(proxy.url);
  // Past the end of the probe, whose answers the proxy then passes on all at once.
  for (const endMs = Date.now() + 1500; Date.now() < endMs;) {
    if (device.held < 25) void codeOf(caller.invoke("function(hold)"));
    await echoMany(caller, 8);
  }
  expect(proxy.pipelines).toBe(1);
});

test("large answers arrive whole, and a small one overtakes them", async () => {
  const [, proxy] = await Promise.all([echoer(), startProxy()]);
  const link = await startSlowLink(proxy.url, { rate: 1_000_000 });
  cleanUps.push(link.stop);
  const caller = client(link.url);
  await keepBusy(caller, proxy);
  const [plainBefore, order] = [proxy.plain, []];
  const call = (name: string, params: object) =>
    caller.invoke(`function(${name})`, params).then(({ result }) => (order.push(name), result));
  const results = await Promise.all([
    call("image", { fill: "abcde" }),
    call("image", { fill: "vwxyz" }),
    call("echo", { n: 1 }),
  ]);
  expect(results.map((result, at) => result === ["abcde".repeat(300_000), "vwxyz".repeat(300_000), 1][at])).toEqual([
    true,
    true,
    true,
  ]);
  expect([order[0], proxy.plain]).toEqual(["echo", plainBefore]);
});

test("a call that is aborted leaves the others on its stream unharmed", async () => {
  const [device, proxy] = await Promise.all([echoer(), startProxy()]);
  const caller = client(proxy.url);
  await keepBusy(caller, proxy);
  const aborting = new AbortController();
  const [aborted, kept] = [
    caller.invoke("function(hold)", {}, { signal: aborting.signal }),
    caller.invoke("function(hold)"),
  ];
  await until("both have started", () => device.held === 6);
  aborting.abort();
  await expect(aborted).rejects.toMatchObject({ code: "cancelled", details: { sent: true } });
  device.release();
  expect((await kept).success).toBe(true);
});

test("each message counts against its token's rate, and a revoked token gets no further call in", async () => {
  const [device, proxy] = await Promise.all([echoer(), startProxy()]);
  const [admin] = fleet.clients;
  const slow = await admin.access.createToken("chatty", {
    role: "agent",
    rate: { calls: 300, periodMs: 100 * 3_600_000 },
  });
  const [sender, codes] = [client(proxy.url, slow.token), []];
  await inParallel(400, async (n) => codes.push(await codeOf(sender.messages.send("admin", `number ${n}`))));
  expect(proxy.pipelines).toBeGreaterThan(1);
  expect(codes.toSorted()).toEqual([...Array(100).fill("limit_exceeded"), ...Array(300).fill("ok")]);
  expect((await admin.messages.inbox({ limit: 0 })).unread).toBe(300);

  const caller = client(proxy.url, (await admin.access.createToken("brief", { role: "agent" })).token);
  proxy.pipelines = 0;
  await keepBusy(caller, proxy);
  void codeOf(caller.invoke("function(hold)"));
  await admin.access.revokeToken("brief");
  expect(await codeOf(caller.invoke("function(echo)", { n: 1 }))).not.toBe("ok");
  expect(device.runs).toEqual([]);
});

test.each(["SIGTERM", "SIGKILL"] as const)(
  "when its dispatcher gets %s, no call runs twice or is misreported",
  async (signal) => {
    const device = await echoer(1);
    const [first, second] = fleet.cluster.dispatchers;
    const caller = client([first.url, second.url]);
    const ended = { succeeded: [], unsent: [], unsure: [] };
    let exited: Promise<void>;
    await inParallel(3000, async (n) => {
      if (n === 1500) exited = first.kill(signal);
      const kind = await caller.invoke("function(echo)", { n }).then(
        ({ result }) => (result === n ? "succeeded" : "unsure"),
        ({ details }) => (details.sent ? "unsure" : "unsent"),
      );
      ended[kind].push(n);
    });
    await exited;
    await first.start();
    const ran = new Set(device.runs);
    expect(ran.size).toBe(device.runs.length);
    expect([ended.succeeded.filter((n) => !ran.has(n)), ended.unsent.filter((n) => ran.has(n))]).toEqual([[], []]);
    expect(ended.succeeded.length).toBeGreaterThanOrEqual(signal === "SIGTERM" ? 3000 : 3000 - 2 * 32);
  },
);

test.each([
  ["an id that does not rise", Buffer.concat([2, 1].map((id) => encodeFrame(PipelineRequestSchema, { id })))],
  ["a frame that is too long", frame(new Uint8Array(20_000))],
  ["bytes that are no message", frame(Uint8Array.of(255, 255))],
])("%s ends the stream, and a request that cannot be read fails alone", async (_, bytes) => {
  const session = connectHttp2(fleet.cluster.url);
  cleanUps.push(() => session.destroy());
  const headers = { authorization: `Bearer ${fleet.cluster.token}`, "content-type": PIPELINE_TYPE };
  const open = () => session.request({ ...headers, ":method": "POST", ":path": "/fleetcall.v1.InvokeService/Invoke" });
  const broken = open().resume();
  broken.write(bytes);
  await once(broken, "error");
  expect(broken.rstCode).toBe(constants.NGHTTP2_PROTOCOL_ERROR);

  const [stream, responses] = [open(), []];
  stream.end(encodeFrame(PipelineRequestSchema, { id: 7, request: Uint8Array.of(255) }));
  new FrameReader(1000, (each) => responses.push(decode(PipelineResponseSchema, each))).push(
    Buffer.concat(await stream.toArray()),
  );
  const answer = responses.find(({ id }) => id === 7);
  expect([answer.failed, JSON.parse(Buffer.from(answer.body).toString()).code]).toEqual([true, "invalid_argument"]);
});

test("a pipeline whose client has frozen is closed, so that it holds up no shutdown", async () => {
  const session = connectHttp2(fleet.cluster.url);
  cleanUps.push(() => session.destroy());
  const headers = { authorization: `Bearer ${fleet.cluster.token}`, "content-type": PIPELINE_TYPE, ":method": "POST" };
  const streams = ["InvokeService/Invoke", "MessageService/SendMessage"].map((method) =>
    session.request({ ...headers, ":path": `/fleetcall.v1.${method}` }).resume(),
  );
  await until("both are closed", () => streams.every(({ closed }) => closed));
  expect(streams.map(({ rstCode }) => rstCode)).toEqual([constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_NO_ERROR]);
});

test("every call on a pipeline that is refused gets the refusal", async () => {
  await echoer();
  const [admin] = fleet.clients;
  for (let round = 0; round < 5; round++) {
    const caller = client(
      fleet.cluster.url,
      (await admin.access.createToken(`doomed-${round}`, { role: "agent" })).token,
    );
    await echoMany(caller, 200);
    await admin.access.revokeToken(`doomed-${round}`);
    const codes = new Set<string>();
    await inParallel(200, async (n) =>
      codes.add(await codeOf(caller.invoke("function(echo)", { n }, { timeoutMs: 5000 }))),
    );
    expect([...codes]).toEqual(["unauthenticated"]);
  }
});
