import { create } from "@bufbuild/protobuf";
import { expect, test } from "@jest/globals";
import { Changes } from "../../core/changes.ts";
import { decode, encode } from "../../core/wire.ts";
import { AnnouncementSchema, DeviceRecordSchema, LeaseSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { subjects } from "../bus/subjects.ts";
import { Announcer } from "./announcer.ts";
import { FleetCopy } from "./fleet-copy.ts";

/** An announcer with one other process, whose lease has lapsed. */
function setUp() {
  const clock = new ManualClock();
  const handlers = new Map();
  const sent: { subject: string; message: Uint8Array }[] = [];
  const bus = {
    subscribe: (subject, handler) => handlers.set(subject, handler),
    publish: (subject, message) => sent.push({ subject, message }),
  };
  const leases = {
    self: { id: "self" },
    announced: 0,
    renewals: new Changes<unknown>(),
    changes: new Changes(),
    isAlive: () => false,
    others: () => [{}],
  };
  const announcer = new Announcer(new FleetCopy(leases), leases as never, bus as never, clock);
  return { announcer, clock, handlers, leases, sent };
}

test.each([
  [1, []],
  [2, [subjects.toProcess("busy", "snapshot-requests")]],
])("a process that is heard again is asked for a snapshot only after a gap: %i announced", (announced, asked) => {
  const { handlers, leases, sent } = setUp();
  handlers.get(subjects.announcements)(encode(AnnouncementSchema, { writer: "busy", sequence: 1 }), () => {});
  leases.changes.notify();
  leases.renewals.notify(create(LeaseSchema, { processId: "busy", announced }));
  expect(sent.map(({ subject }) => subject)).toEqual(asked);
});

test.each([
  [false, 200],
  [true, 10],
])("after a flood of statuses, one that is awaited (%s) goes out in %i ms", async (awaited, waitMs) => {
  const { announcer, clock, sent } = setUp();
  for (let serial = 0; serial < 300; serial++) announcer.announceStatus(create(DeviceRecordSchema), false);
  await clock.advance(0);
  announcer.announceStatus(create(DeviceRecordSchema, { id: "first" }), false);
  announcer.announceStatus(create(DeviceRecordSchema, { id: "second" }), awaited);
  await clock.advance(waitMs - 1);
  expect(sent).toHaveLength(1);
  await clock.advance(1);
  expect(decode(AnnouncementSchema, sent[1].message).records.map(({ id }) => id)).toEqual(["first", "second"]);
});
