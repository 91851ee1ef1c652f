import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { connect, type Fleet } from "fleetcall";
import { type Device, rpc, startDevice } from "fleetcall/edge";
import { refusedResult } from "../../client/calls/refusals.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

const vectors = JSON.parse(readFileSync(new URL("../vectors/discovery.json", import.meta.url), "utf8"));

let cluster: Cluster;
let fleet: Fleet;
const devices: Device[] = [];

async function start({ functions = [], events = [], ...declared }) {
  const byName = (list, rest) =>
    Object.fromEntries(
      list.map((item) => [
        item.name,
        { description: item.description, labels: item.labels ?? undefined, ...rest(item) },
      ]),
    );
  const device = await startDevice(
    {
      ...declared,
      functions: byName(functions, ({ parameters }) => ({ params: parameters, handler: () => null })),
      events: byName(events, ({ payload_schema }) => ({ payload: payload_schema })),
    },
    { url: cluster.dispatchers[devices.length % 2].url, token: cluster.token },
  );
  devices.push(device);
  return device;
}

beforeAll(async () => {
  cluster = await startCluster({ dispatchers: 2 });
  fleet = connect({ url: cluster.url, token: cluster.token });
  for (const declared of vectors.fleet) await start(declared);
});

afterAll(async () => {
  await Promise.all([fleet?.close(), ...devices.map((device) => device.stop())]);
  await cluster?.stop();
});

describe("the discovery vectors", () => {
  test("are all here", () => expect(vectors.cases).toHaveLength(75));

  test.each(vectors.cases)("$tool $args", async ({ tool, args: { selector, ...options }, expect: expected }) => {
    const call = tool === "discover" ? fleet.discover(selector, options) : fleet.discoverLabels(options);
    if (expected.error) return expect(await call.catch((error) => refusedResult(tool, error))).toMatchObject(expected);
    // fleetcall adds `online` to a device's row and `status_keys` to the labels, and may add a hint if nothing matches.
    const result = await call;
    delete result.status_keys;
    if (expected.matched === 0) delete result.hint;
    const rows = expected.scope === "device_only" && {
      results: expected.results.map((row) => ({ ...row, online: true })),
    };
    expect(result).toEqual({ ...expected, ...rows });
  });
});

test("where narrows by the last status, with bindings", async () => {
  const wanted = vectors.fleet.filter(({ status }) => status.battery < 20).map(({ id }) => id);
  const result = await fleet.discover("device(*)", { where: "battery < floor", bindings: { floor: 20 } });
  expect(wanted.length).toBeGreaterThan(0);
  expect(result.results.map((row) => row.device_id)).toEqual(wanted);
  expect(result.predicate_errors).toBe(0);
  expect(await fleet.discover("device(*)", { where: "status.fuel > 1" })).toMatchObject({
    matched: 0,
    predicate_errors: 80,
  });
});

test("schemas come on request however many matched", async () => {
  const { results } = await fleet.discover("function(*)", { limit: 1, includeSchemas: true });
  expect(results).toEqual([{ device_id: "CAM_41", ...vectors.fleet[0].functions[0] }]);
});

test("a near miss comes with a hint, and a parse error with its position", async () => {
  expect((await fleet.discover("device(category:Camera)")).hint).toContain("camera");
  await expect(fleet.discover("device(a")).rejects.toMatchObject({
    code: "selector_parse_error",
    details: { position: expect.any(Number) },
  });
});

test("a device is described in full", async () => {
  const before = Date.now() / 1000;
  const status = await fleet.getDeviceStatus("CAM_60");
  expect(status).toEqual({
    device_id: "CAM_60",
    device_type: "camera",
    location: "depot",
    status: { availability: "busy", battery: 78, location: "depot" },
    functions: ["capture_image", "get_exposure"],
    events: ["motion_seen"],
    identity: { device_type: "camera" },
    labels: { category: ["camera"], location: "lab-A", constructor: "toString", type: "camera" },
    online: true,
    last_seen: expect.any(Number),
    clock: { offset_ms: expect.any(Number), uncertainty_ms: expect.any(Number) },
  });
  expect(status.last_seen / before).toBeCloseTo(1, 3);
});

test("a device that has left is found only on request, until it is forgotten", async () => {
  const visitor = await start({ id: "visitor.1", functions: [{ name: "wave" }] });
  await expect(fleet.forgetDevice(visitor.id)).rejects.toMatchObject({ code: "conflict" });
  await visitor.stop();

  expect(await fleet.discover("device(visitor.1)")).toMatchObject({
    matched: 0,
    hint: expect.stringMatching(/offline/),
  });
  for (const selector of ["device(visitor.1)", "function(wave)"]) {
    const { results } = await fleet.discover(selector, { includeOffline: true });
    expect(results).toMatchObject([{ device_id: visitor.id, online: false }]);
  }

  expect(await fleet.forgetDevice(visitor.id)).toEqual({ device_id: visitor.id, forgotten: true });
  await expect(fleet.getDeviceStatus(visitor.id)).rejects.toMatchObject({ code: "not_found" });
});

test("each new status is found, and a stop by location finds a device that has moved", async () => {
  const status = { location: "dock", trips: 0 };
  const drive = rpc({ handler: (changes: object) => void Object.assign(status, changes) });
  const functions = { drive, estop: rpc({ handler: () => null }) };
  // It is on the second dispatcher, so the first knows it only from announcements.
  const options = { url: cluster.dispatchers[1].url, token: cluster.token };
  devices.push(await startDevice({ id: "cart", status: () => status, functions }, options));
  const found = (selector: string, where: string) =>
    until(`${selector} has ${where}`, async () => (await fleet.discover(selector, { where })).matched === 1);

  await fleet.invoke("device(cart).function(drive)", { trips: 1 });
  await found("device(location:dock)", "trips == 1");
  status.trips = 2;
  await found("device(location:dock)", "trips == 2");
  await fleet.invoke("device(cart).function(drive)", { location: "yard" });
  await found("device(location:yard)", "trips == 2");
  expect(await fleet.estop("device(location:yard)")).toMatchObject({ confirmed: true, succeeded: 1 });
});
