import { expect, test } from "@jest/globals";
import { DEFAULT_LIMITS } from "../limits.ts";
import { Condition } from "./condition.ts";
import { compilePredicate } from "./predicate.ts";

const device = { id: "cam-1", labels: new Map(), identity: {}, status: { battery: 50 } };
const bindings = { list: Array.from({ length: 100 }, (_, at) => at) };

function matches(where: string, devices: number) {
  const condition = new Condition(compilePredicate(where, DEFAULT_LIMITS), bindings);
  return Array.from({ length: devices }, () => condition.test(device)).filter(({ matched }) => matched).length;
}

test("a light predicate runs over any number of devices", () => {
  expect(matches("battery > 30 && list[7] == 7", 200_000)).toBe(200_000);
});

test("a heavy predicate runs over a few devices, and is refused over many", () => {
  const heavy = "list.all(a, list.all(b, a + b >= 0))";
  expect(matches(heavy, 3)).toBe(3);
  expect(() => matches(heavy, 10_000)).toThrow(expect.objectContaining({ code: "limit_exceeded" }));
});
