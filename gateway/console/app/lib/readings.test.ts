import { expect, test } from "@jest/globals";
import { type Readings, WINDOW_MS, withStatus } from "./readings.ts";

test("only numbers are kept, by their paths, until they are old", () => {
  const first = withStatus(new Map(), { fw: "2.10", on: true, arm: { angle: -3 } }, 0);
  expect([...first]).toEqual([["arm.angle", [{ atMs: 0, value: -3 }]]]);
  expect([...withStatus(first, { bar: 1 }, WINDOW_MS).keys()]).toEqual(["bar"]);
});

test("a device that keeps inventing fields does not fill the memory", () => {
  let readings: Readings = new Map();
  for (let at = 0; at < 1000; at++) readings = withStatus(readings, { steady: at, [`field${at}`]: 1 }, at);
  expect(readings.size).toBe(8);
  expect(readings.get("steady")).toHaveLength(240);
  expect(readings.get("steady")!.at(-1)!.value).toBe(999);
});
