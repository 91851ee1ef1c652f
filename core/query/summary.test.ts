import { expect, test } from "@jest/globals";
import { Summariser } from "./summary.ts";

function summarise(values) {
  const summariser = new Summariser();
  values.forEach((value) => summariser.add(value));
  return summariser.result();
}

test("numbers get their range, and texts their commonest values", () => {
  const statuses = [{ bar: 1, arm: { "is-up": true } }, { bar: 4, mode: "run" }, { bar: "n/a", mode: "run" }, 7];
  expect(summarise(statuses).fields).toMatchObject([
    { key: "bar", type: "number|string", count: 3, min: 1, max: 4, mean: 2.5, values: [{ value: "n/a", count: 1 }] },
    { key: "mode", type: "string", values: [{ value: "run", count: 2 }], others: 0 },
    { key: "", type: "number", min: 7 },
    { key: 'arm["is-up"]', type: "boolean", values: [{ value: "true", count: 1 }] },
  ]);
});

test("it stays small when every value has fields and texts of its own", () => {
  const { fields, more } = summarise(Array.from({ length: 5000 }, (_, at) => ({ serial: `s${at}`, [`k${at}`]: 1 })));
  expect([fields.length, more]).toEqual([100, true]);
  expect(fields[0]).toMatchObject({ key: "serial", count: 5000, others: 4995 });
});

test("the mean of numbers that differ only in their last digits stays between them", () => {
  expect(summarise([1_766_617_001, 1_766_617_005]).fields).toMatchObject([{ mean: 1_766_617_003 }]);
});
