import { expect, test } from "@jest/globals";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { StorageError, type Written } from "./jetstream.ts";
import { Writer } from "./writer.ts";

function writerWith(stateOf: (lane: string) => Written["state"]) {
  const clock = new ManualClock();
  const seen = { prepared: 0, stored: [] as string[], delayed: [] as string[] };
  const writer = new Writer<string>(clock, {
    capacityBytes: 1000,
    batchBytes: 20,
    onDelay: (items) => seen.delayed.push(...items),
    prepare(items, lane) {
      seen.prepared++;
      return async () => {
        const state = stateOf(lane);
        if (state !== "stored") return { state, error: new StorageError("it is away") };
        return { state, sequence: seen.stored.push(items.join("")) };
      };
    },
  });
  return { clock, seen, writer };
}

test("an unsure batch is tried again as the same write, ahead of later ones, and holds up no other lane", async () => {
  let away = true;
  const { clock, seen, writer } = writerWith((lane) => (away && lane === "slow" ? "unsure" : "stored"));
  const [first] = ["a", "b", "c"].map((item) => writer.add("acme", "slow", item, 10));
  writer.add("acme", "quick", "z", 10);
  await clock.advance(5000);
  expect([seen.stored, seen.delayed, first.stored]).toEqual([["z"], ["a", "b", "c"], false]);
  away = false;
  await clock.advance(5000);
  expect([seen.stored, seen.prepared, first.stored, writer.waiting]).toEqual([["z", "ab", "c"], 3, true, 0]);
  expect(clock.timers.size).toBe(0);
});

test("a tenant runs out of room while another still has some, and is refused if it goes on", () => {
  const { writer } = writerWith(() => "refused");
  while (writer.roomFor("loud") > 0) writer.add("loud", "loud", "x", 10);
  expect([writer.waiting, writer.roomFor("quiet")]).toEqual([50, 250]);
  while (writer.add("loud", "loud", "x", 10));
  expect(writer.waiting).toBeLessThan(80);
  expect(writer.add("quiet", "quiet", "x", 10)).toBeDefined();
});
