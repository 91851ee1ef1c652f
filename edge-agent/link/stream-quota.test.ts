import { expect, test } from "@jest/globals";
import { ManualClock } from "../../test/support/manual-clock.ts";
import { BodyLimit, StreamQuota } from "./stream-quota.ts";

const cutAt = (bytes: number, busy = true) => ({ readBytes: bytes - 10_000, writtenBytes: bytes + 10_000, busy });

test("streams that break at different lengths, or at once, show no limit", () => {
  const limit = new BodyLimit(new ManualClock());
  expect([500_000, 900_000, 200_000, 12_000, 12_000].map((bytes) => limit.note(cutAt(bytes)))).not.toContain(true);
  expect(limit.quotaForNewStream()).toBeUndefined();
});

test("two breaks at one length show a limit, which is forgotten in time and shown again by one more", async () => {
  const clock = new ManualClock();
  const limit = new BodyLimit(clock);
  expect([1_000_000, 1_005_000].map((bytes) => limit.note(cutAt(bytes)))).toEqual([false, true]);
  expect(limit.quotaForNewStream().bytes).toBeLessThan(1_000_000);
  await clock.advance(601_000);
  expect(limit.quotaForNewStream()).toBeUndefined();
  expect(limit.note(cutAt(1_000_000))).toBe(true);
});

test("no result is given up for breaks that came while nothing large was sent, which may be a coincidence", () => {
  const limit = new BodyLimit(new ManualClock());
  for (let day = 0; day < 2; day++) limit.note(cutAt(500_000, false));
  expect(limit.quotaForNewStream().proven).toBe(false);
});

test("a new stream takes anything, and a full one nothing", () => {
  const quota = new StreamQuota(100_000, false);
  expect([300_000, 1].map((bytes) => quota.claim(bytes, 0))).toEqual([true, false]);
  const other = new StreamQuota(100_000, true);
  expect([60_000, 60_000, 1].map((bytes) => other.claim(bytes, 0))).toEqual([true, false, false]);
});
