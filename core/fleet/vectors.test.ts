import { readFileSync } from "node:fs";
import { expect, test } from "@jest/globals";
import { effectiveLabels } from "../device.ts";
import { DEFAULT_LIMITS } from "../limits.ts";
import { parseSelector } from "../selector/parse.ts";
import { discover } from "./discover.ts";
import { FleetIndex } from "./fleet-index.ts";
import { labelOverview, labelValues } from "./labels.ts";

const { fleet, cases } = JSON.parse(readFileSync("test/vectors/discovery.json", "utf8"));

const labelsOf = (labels) => new Map(Object.entries(labels ?? {}));
const capabilitiesOf = (list) =>
  list.map(({ name, labels }) => ({ name, labels: labelsOf(labels) })).sort((a, b) => (a.name < b.name ? -1 : 1));

const index = new FleetIndex();
for (const { id, labels, identity, status, functions, events } of fleet.toReversed()) {
  index.put({
    id,
    labels: effectiveLabels(labelsOf(labels), identity, status),
    functions: capabilitiesOf(functions),
    events: capabilitiesOf(events),
    online: true,
  });
}

const pairs = (values) => values.map(({ value, count }) => [value, count]);

/** Compares whole: the same keys, and the same values in the same order. */
function expectHistogram(actual, expected) {
  expect(actual.map(({ key }) => key)).toEqual(Object.keys(expected).sort());
  for (const { key, values, more, multivalued, uniqueDevices } of actual) {
    const want = expected[key];
    expect(pairs(values)).toEqual(Object.entries(want.values));
    expect([more, multivalued, uniqueDevices]).toEqual([
      want.more ?? 0,
      want.multivalued ?? false,
      want.unique_devices,
    ]);
  }
}

function checkDiscover({ selector, offset = 0, limit = 200 }, want) {
  const found = discover(index, { selector: parseSelector(selector, DEFAULT_LIMITS), offset, limit });
  expect([found.scope, found.matched, found.nextOffset]).toEqual([want.scope, want.matched, want.next_offset]);
  expect(
    found.rows.map(({ device, capability }) => [device.id, capability?.name, (capability ?? device).labels]),
  ).toEqual(want.results.map((row) => [row.device_id, row.name, labelsOf(row.labels)]));
  for (const row of want.results) expect(found.withSchemas).toBe("functions" in row || "description" in row);
  expectHistogram(found.histogram, want.label_histogram);
}

function checkOverview(_args, want) {
  const found = labelOverview(index);
  expect(found).toMatchObject({
    totalDevices: want.total_devices,
    totalFunctions: want.total_functions,
    totalEvents: want.total_events,
  });
  for (const axis of ["device", "function", "event"]) expectHistogram(found[`${axis}Keys`], want[`${axis}_keys`]);
}

function checkValues({ key, offset = 0, limit = 50 }, want) {
  const found = labelValues(index, { key, offset, limit });
  expect({ ...found, values: pairs(found.values) }).toEqual({
    axis: want.axis,
    key: want.key,
    matched: want.matched,
    nextOffset: want.next_offset,
    values: Object.entries(want.values),
    axisTotal: want.axis_total,
    multivalued: want.multivalued ?? false,
  });
}

test.each(cases)("$tool $args", ({ tool, args, expect: want }) => {
  const check = tool === "discover" ? checkDiscover : args.key ? checkValues : checkOverview;
  if (want.error) expect(() => check(args, want)).toThrow(expect.objectContaining({ code: want.error.code }));
  else check(args, want);
});
