import { expect, test } from "@jest/globals";
import { Allowance } from "./allowance.ts";

test("an allowance gives a burst, then its rate, and never saves up more than its size", () => {
  let nowMs = 0;
  const allowance = new Allowance(2, 1000, { monotonic: () => nowMs });
  const takes = () => [allowance.take(), allowance.take(), allowance.take()];
  expect(takes()).toEqual([true, true, false]);
  expect(allowance.waitMs).toBe(500);
  nowMs = 500;
  expect(takes()).toEqual([true, false, false]);
  nowMs = 60_000;
  expect(takes()).toEqual([true, true, false]);
});
