// Input ten times past each limit. A sender that never finishes shows that the refusal does not wait for the rest.
import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { expect, test } from "@jest/globals";
import { RawJson } from "fleetcall";
import { rpc } from "fleetcall/edge";
import { WebSocket } from "ws";
import { frame } from "../../core/frames.ts";
import { DEFAULT_LIMITS as LIMITS } from "../../core/limits.ts";
import { encodeFrame } from "../../core/wire.ts";
import { AttachRequestSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { useFleet } from "../support/fleet.ts";
import { gatewayOf } from "../support/mcp.ts";
import { codeOf } from "../support/tokens.ts";

// With a heap this small, a service that kept what it is sent would die.
const fleet = useFleet({ env: { NODE_OPTIONS: "--max-old-space-size=96", FLEETCALL_MAX_TARGETS: "1" } });
const tenTimes = (limit: keyof typeof LIMITS, text = "x") => text.repeat(10 * LIMITS[limit]);
const echo = rpc({ handler: (params) => params });

/** Sends the start of a request, and gives what comes back until it matches. */
async function begin(path: string, contentType: string, bytes: Uint8Array, pattern = /limit/) {
  const session = connectHttp2(fleet.cluster.url).on("error", () => {});
  const headers = { ":method": "POST", ":path": `/fleetcall.v1.${path}`, "content-type": contentType };
  const stream = session.request({ ...headers, authorization: `Bearer ${fleet.cluster.token}` }).on("error", () => {});
  stream.write(bytes);
  let text = "";
  await new Promise((resolve) => {
    const add = (more) => pattern.test((text += more)) && resolve(0);
    stream.on("data", add).on("close", resolve);
    for (const name of ["response", "trailers"])
      stream.on(name, (fields) => add(decodeURIComponent(fields["grpc-message"] ?? "")));
  });
  session.destroy();
  return text;
}

const prefixFor = (bytes: number) => Buffer.from([0, ...Buffer.from(bytes.toString(16).padStart(8, "0"), "hex")]);
const frameOf = (name, value) => encodeFrame(AttachRequestSchema, { frame: { case: name, value } });
const attach = (...frames: Uint8Array[]) =>
  begin("DeviceService/Attach", "application/connect+proto", Buffer.concat(frames), /limit_exceeded/);
const hello = (declaration = {}) => frameOf("hello", { deviceId: "big", ephemeral: true, declaration });

test("a call past a limit is refused, again and again, while another caller is served", async () => {
  await fleet.device({ id: "a", functions: Object.fromEntries(Array.from({ length: 10 }, (_, n) => [`f${n}`, echo])) });
  const [client] = fleet.clients;
  const one = "device(a).function(f0)";
  const calls = [
    () => client.discover(`device(${tenTimes("selectorBytes")})`),
    () => client.invoke(`device(${tenTimes("selectorTerms", "k:v,")}k:v).function(f0)`),
    () => client.invoke(`device(*${tenTimes("globPart", "?")}*).function(f0)`),
    () => client.broadcast(one, {}, { where: `"${tenTimes("whereBytes")}" == ""` }),
    () => client.subscribe("event(*)", { where: `"${tenTimes("whereBytes")}" == ""` }).ready,
    () => client.invoke(one, { text: tenTimes("paramsBytes") }),
    () => client.invokeMany(one, {}, { where: "true", bindings: { text: tenTimes("paramsBytes") } }),
    () => client.discover("device(*)", { where: "true", bindings: { text: tenTimes("paramsBytes") } }),
    () => client.invoke(one, new RawJson(`{"a":${tenTimes("jsonDepth", "[")}${tenTimes("jsonDepth", "]")}}`)),
    () => client.invokeMany("function(*)"),
    () => client.access.createToken("big", { role: "agent", allow: [`device(${tenTimes("selectorBytes")})`] }),
  ];
  for (let round = 0; round < 8; round++) {
    const refusals = Promise.all(calls.map((call) => call().catch((error) => error.code)));
    expect(await client.invoke(one, { round })).toMatchObject({ result: { round } });
    expect(await refusals).toEqual(calls.map(() => "limit_exceeded"));
  }
});

test("a refusal that overtakes its request always reaches the caller", async () => {
  const params = new RawJson(JSON.stringify({ text: tenTimes("paramsBytes") }));
  const selector = `device(${tenTimes("selectorBytes")}).function(f)`;
  for (let round = 0; round < 60; round++) {
    const calls = [fleet.clients[0].invoke("function(f)", params), fleet.clients[0].invoke(selector)];
    expect(await Promise.all(calls.map(codeOf))).toEqual(["limit_exceeded", "limit_exceeded"]);
  }
});

test.each(["InvokeService/Invoke", "RegistryService/Discover"])(
  "%s is refused before its body has ended",
  async (path) => {
    const start = Buffer.alloc(4 * LIMITS.paramsBytes, " ");
    for (const type of ["application/proto", "application/json"])
      expect(await begin(path, type, start, /exhausted/)).toContain("resource_exhausted");
    expect(await begin(path, "application/grpc", prefixFor(10 * LIMITS.paramsBytes), /larger/)).toContain(
      "larger than",
    );
  },
);

test("a device's frame is refused on its length alone, or for what it holds", async () => {
  const labels = Array.from({ length: 10 * LIMITS.labels }, (_, n) => ({ key: `k${n}`, value: "v" }));
  const streams = [
    [prefixFor(10 * LIMITS.resultBytes)],
    [hello(), prefixFor(10 * LIMITS.resultBytes)],
    [hello({ labels })],
    [hello(), frameOf("emission", { name: "e", payloadJson: `"${tenTimes("eventBytes")}"` })],
  ];
  for (const frames of streams) expect(await attach(...frames)).toContain("limit_exceeded");
  expect(
    await begin("DeviceService/Attach", "application/connect+proto", frame(Buffer.alloc(9, 255)), /read/),
  ).toContain("cannot be read");
});

test("the WebSocket and the gateway refuse what is too long, and the services have lived through it all", async () => {
  const headers = { authorization: `Bearer ${fleet.cluster.token}` };
  const socket = new WebSocket(`${fleet.cluster.url.replace("http", "ws")}/fleetcall.v1.DeviceService/Attach`, {
    headers,
  });
  await once(socket, "open");
  socket.on("error", () => {}).send(Buffer.alloc(10 * LIMITS.resultBytes));
  expect((await once(socket, "close"))[0]).toBe(1009);
  const { url } = await gatewayOf(fleet.cluster);
  expect((await fetch(`${url}/mcp`, { method: "POST", headers, body: tenTimes("paramsBytes") })).status).toBe(413);
  expect((await fleet.clients[0].discover("device(big)")).matched).toBe(0);
});
