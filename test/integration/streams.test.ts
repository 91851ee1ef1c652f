import { randomBytes } from "node:crypto";
import { inflateSync } from "node:zlib";
import { describe, expect, test } from "@jest/globals";
import { binary, event, rpc } from "fleetcall/edge";
import { mixedFleet } from "../../edge-agent/drivers/simulated/mixed-fleet.ts";
import { runCli, startCli } from "../support/cli.ts";
import { startFlakyProxy } from "../support/flaky-proxy.ts";
import { useFleet } from "../support/fleet.ts";
import { connectMcp, TRANSPORTS } from "../support/mcp.ts";
import { collect } from "../support/tokens.ts";
import { until } from "../support/until.ts";

const fleet = useFleet({ dispatchers: 2 });
const env = () => ({ FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token });

function counter() {
  const state = { made: 0, closed: 0 };
  const count = rpc({
    async *handler({ to = Infinity, pad = 0, fail = false }) {
      try {
        for (state.made = 0; state.made < to;) yield pad ? "x".repeat(pad + (state.made++ % 2)) : ++state.made;
        if (fail) throw new Error("jammed");
        return { total: state.made };
      } finally {
        state.closed++;
      }
    },
  });
  return {
    state,
    definition: { id: "counter", ephemeral: true, functions: { count, plain: rpc({ handler: () => 1 }) } },
  };
}

const upTo = (count: number) => Array.from({ length: count }, (_, n) => n + 1);

describe.each([0, 1])("a streaming function on dispatcher %i", (dispatcher) => {
  test("gives its chunks in order and then its result, or only that to invoke", async () => {
    await fleet.device(counter().definition, dispatcher);
    const [client] = fleet.clients;
    const stream = client.stream("function(count)", { to: 500 });
    expect(await collect(stream)).toEqual(upTo(500));
    const { correlation_id, ...result } = await stream.result();
    expect(result).toEqual(await client.invoke("function(count)", { to: 500 }));
    expect((await client.awaitReplies(correlation_id)).replies).toMatchObject([{ result: { total: 500 } }]);
    expect((await client.discover("function(*)")).results.map(({ streams }) => streams)).toEqual([true, undefined]);

    const failing = client.stream("function(count)", { to: 2, fail: true });
    expect([await collect(failing), await failing.result()]).toMatchObject([
      [1, 2],
      { outcome: "failed", error: { message: "jammed" } },
    ]);
    expect(await client.stream("function(plain)").result()).toMatchObject({ result: 1 });
    await expect(collect(client.stream("function(*)"))).rejects.toMatchObject({ code: "ambiguous_match" });
  });

  test("waits for a slow reader, outlasts its time-out while it flows, and is cancelled when the loop is left", async () => {
    const { state, definition } = counter();
    await fleet.device(definition, dispatcher);
    const [client] = fleet.clients;
    let id: string;
    let read = 0;
    for await (const chunk of client.stream(
      "function(count)",
      { pad: 100_000 },
      { timeoutMs: 1000, onStart: (call) => (id = call.correlation_id) },
    )) {
      expect(chunk).toHaveLength(100_000 + (read % 2));
      if (read === 0)
        await until(
          "the deadline has passed",
          async () => (await client.awaitReplies(id, { timeoutMs: 0 })).counts.unknown,
        );
      expect(state.made - read).toBeLessThan(100);
      if (++read === 200) break;
    }
    await until("the generator is closed", () => state.closed === 1);
    const ended = await until("that is stored", async () => (await client.awaitReplies(id)).replies[0]);
    expect(ended).toMatchObject({ outcome: "failed", error: { code: "cancelled" } });
  });
});

test("no chunk is lost or doubled when the device's connection breaks", async () => {
  const proxy = await startFlakyProxy(fleet.cluster.dispatchers[1].url);
  const device = await fleet.device(counter().definition, 1, { url: proxy.url });
  const chunks = [];
  for await (const chunk of fleet.clients[0].stream("function(count)", { to: 3000 }))
    if (chunks.push(chunk) % 1000 === 100) proxy.cut();
  expect(chunks).toEqual(upTo(3000));
  await device.stop();
  await proxy.stop();
});

test("invoke --stream prints a line a chunk, and Ctrl-C cancels", async () => {
  const { state, definition } = counter();
  await fleet.device(definition, 1);
  const { stdout } = await runCli(["invoke", "function(count)", "--stream", "--param", "to=2"], { env: env() });
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([{ chunk: 1 }, { chunk: 2 }, { result: { total: 2 } }]);
  const endless = startCli(["invoke", "function(count)", "--stream"], { env: env() });
  await endless.printed("stdout", /chunk/);
  endless.child.kill("SIGINT");
  expect((await endless.ended).code).toBe(130);
  await until("the generator is closed", () => state.closed === 2);
});

test.each(TRANSPORTS)("over %s, chunks are progress and the camera's PNG is image content", async (transport) => {
  const camera = mixedFleet(8).definitions.find(({ id }) => id === "cam-001");
  await Promise.all([fleet.device(counter().definition, 1), fleet.device({ ...camera, ephemeral: true })]);
  const host = await connectMcp(fleet.cluster, transport);
  const messages = [];
  const onprogress = ({ message }) => messages.push(message);
  // The SDK's client drops progress that it reads together with the answer.
  const slow = rpc({
    async *handler() {
      yield "working";
      await until("the host has heard", () => messages.length > 0);
      return "done";
    },
  });
  await fleet.device({ id: "slow", ephemeral: true, functions: { slow } });
  expect((await host.call("invoke", { selector: "function(slow)" }, { onprogress })).answer).toMatchObject({
    result: "done",
  });
  expect(messages).toEqual(["working"]);

  const { answer, images } = await host.call("invoke", { selector: "function(capture_image)" });
  const png = Buffer.from(images[0].data, "base64");
  expect(answer.result.image).toEqual({ media_type: "image/png", size: png.length, image: 1 });
  expect([images[0].type, png.toString("latin1", 1, 4), png.readUInt32BE(16), png.readUInt32BE(20)]).toEqual([
    "image",
    "PNG",
    320,
    180,
  ]);
  expect(inflateSync(png.subarray(41, -16))).toHaveLength(180 * (1 + 3 * 320));
  await host.close();
});

describe.each(["http2", "websocket"] as const)("large results over %s", (transport) => {
  test("reach the limit, binary data by its own size, and no further", async () => {
    const MB = 2 ** 20;
    const results = {
      text: "é".repeat(4 * MB - 1),
      bytes: binary(randomBytes(8 * MB - 100), "application/zip"),
      over: binary(Buffer.alloc(8 * MB + 9), "a/b"),
    };
    await fleet.device(
      { id: "big", ephemeral: true, functions: { get: rpc({ handler: ({ name }) => results[name] }) } },
      1,
      { transport },
    );
    const [client] = fleet.clients;
    expect((await client.invoke("function(get)", { name: "text" })).result === results.text).toBe(true);
    expect(
      (await client.invokeMany("function(get)", { name: "bytes" })).results[0].result.base64 === results.bytes.base64,
    ).toBe(true);
    expect(await client.invoke("function(get)", { name: "over" })).toMatchObject({ error: { code: "limit_exceeded" } });
  });

  test("do not hold up a stop to the same device", async () => {
    const proxy = await startFlakyProxy(fleet.cluster.url);
    let stopped = false;
    const functions = {
      dump: rpc({ handler: () => "x".repeat(8_000_000) }),
      estop: rpc({ handler: () => (stopped = true) }),
    };
    const device = await fleet.device({ id: "arm", ephemeral: true, functions }, 0, { url: proxy.url, transport });
    const [client] = fleet.clients;
    const begun = proxy.ration(1_000_000);
    const dump = client.invoke("function(dump)");
    await begun;
    const stop = client.invoke("function(estop)");
    await until("the stop has run", () => stopped);
    // Its answer arrives although most of the result cannot.
    void proxy.ration(1_000_000);
    expect(await stop).toMatchObject({ result: true });
    void proxy.ration(Infinity);
    expect((await dump).result).toHaveLength(8_000_000);
    await device.stop();
    await proxy.stop();
  });
});

test("a device changes its labels, functions and events while it runs", async () => {
  const device = await fleet.device(
    { id: "tool", ephemeral: true, labels: { head: "drill" }, functions: { drill: rpc({ handler: () => 1 }) } },
    1,
  );
  const [client] = fleet.clients;
  await Promise.all([
    device.update({ labels: { head: "saw" } }),
    device.update({ functions: { saw: rpc({ handler: () => 2 }) }, events: { stuck: event() } }),
  ]);
  expect(await client.getDeviceStatus("tool")).toMatchObject({
    labels: { head: "saw" },
    functions: ["saw"],
    events: ["stuck"],
  });
  expect(
    (await client.invokeMany("device(head:saw).function(*)", {}, { where: 'labels.head == "saw"' })).results,
  ).toMatchObject([{ result: 2 }]);
  const events = client.subscribe("event(stuck)");
  await events.ready;
  device.emit("stuck");
  expect(await collect(events, 1)).toMatchObject([{ device_id: "tool" }]);

  await expect(device.update({ labels: { note: "x".repeat(300_000) } })).rejects.toMatchObject({
    code: "limit_exceeded",
  });
  await expect(device.update({ lables: {} })).rejects.toThrow("lables");
  expect(await client.invoke("device(head:saw).function(saw)")).toMatchObject({ result: 2 });
});
