import { expect, test } from "@jest/globals";
import { encode } from "../../core/wire.ts";
import { EventBatchSchema } from "../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Log } from "../store/log.ts";
import { eventsIn, Repeats } from "./repeats.ts";

const NOW_MS = 1_800_000_000_000;

function entryOf(sequence: number, storedAtMs: number, changes: object) {
  const events = [{ deviceId: "cam", bootId: "boot", sequence: 7, emittedAtMs: NOW_MS, ...changes }];
  return { subject: "events", sequence, storedAtMs, bytes: encode(EventBatchSchema, { format: 1, events }) };
}

test.each([
  ["was sent again", { resent: true }, true],
  ["was sent first, but stored last", {}, true],
  ["has the time of a clock that is an hour ahead", { resent: true, emittedAtMs: NOW_MS + 3_600_000 }, true],
  ["is another event", { resent: true, sequence: 8 }, false],
])("a subscriber that starts between two copies judges one that %s", async (_, changes, repeated) => {
  const entries = [entryOf(1, NOW_MS + 100, {}), entryOf(2, NOW_MS + 4000, changes)];
  const log = {
    seek: async (_subject, atMs) => entries.find(({ storedAtMs }) => storedAtMs >= atMs),
    async *scan(_subject, after) {
      yield entries.filter(({ sequence }) => sequence > after);
    },
  };
  const repeats = new Repeats(log as unknown as Log, "events", 1, () => true);
  const [event] = eventsIn(entries[1]);
  if (repeats.needsLookBack(event, entries[1])) await repeats.lookBack(event, entries[1]);
  expect(repeats.isRepeat(event)).toBe(repeated);
});
