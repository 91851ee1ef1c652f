import { create } from "@bufbuild/protobuf";
import { beforeEach, expect, test } from "@jest/globals";
import { Changes } from "../../core/changes.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import { type DeviceRecord, DeviceRecordSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { FleetCopy } from "./fleet-copy.ts";

const ATTACHED = { tenant: "t", id: "arm", generation: 1, writer: "w", attached: true };

let copy: FleetCopy;

function announce(change: number, status: object, rest: Partial<DeviceRecord> = {}): void {
  copy.apply({ ...create(DeviceRecordSchema, ATTACHED), change, statusJson: JSON.stringify(status), ...rest });
}

const device = () => copy.get("t", "arm")!;
const countAt = (location: string) =>
  copy.index("t").select(parseSelector(`device(location:${location})`, DEFAULT_LIMITS).device).length;

beforeEach(() => {
  copy = new FleetCopy({ isAlive: () => true, changes: new Changes() });
  copy.apply(create(DeviceRecordSchema, { ...ATTACHED, statusJson: '{"location":"a","load":0}', profile: {} }));
});

test("a status that was read gives way to a newer one, and never to an older one", () => {
  expect(device().status.load).toBe(0);
  announce(2, { location: "a", load: 2 }, { location: "a", lastSeenAtMs: 20 });
  announce(1, { location: "a", load: 1 }, { location: "a", lastSeenAtMs: 10 });
  expect(device().status.load).toBe(2);
  expect(device().record).toMatchObject({ change: 2, lastSeenAtMs: 20 });
});

test.each([
  ["names it", { location: "b" }],
  ["leaves it to the status, as the first release does", {}],
])("a device is found at its new location if the writer %s", (_, rest) => {
  announce(1, { location: "b" }, rest);
  expect([countAt("a"), countAt("b")]).toEqual([0, 1]);
});

test.each<Partial<DeviceRecord>>([
  { stopIds: ["stop"] },
  { attached: false },
  { clock: { $typeName: "fleetcall.v1.ClockOffset", offsetMs: 5, uncertaintyMs: 1 } },
])("a status does not hide the change that comes with it: %j", (changed) => {
  announce(1, { location: "a", load: 1 }, { location: "a", ...changed });
  expect(device().record).toMatchObject(changed);
});
