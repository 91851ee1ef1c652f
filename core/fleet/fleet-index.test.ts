import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { DEFAULT_LIMITS } from "../limits.ts";
import { parseSelector } from "../selector/parse.ts";
import { FleetIndex } from "./fleet-index.ts";

const deviceOf = (id, labels = {}) => ({ id, labels: new Map(Object.entries(labels)) });
const select = (index, terms) => index.select(parseSelector(`device(${terms})`, DEFAULT_LIMITS).device);
const byBytes = (a, b) => Buffer.compare(Buffer.from(a.id), Buffer.from(b.id));

/** What a list of terms means, worked out without the parser, the matcher or the index. */
function scan(devices, terms) {
  const tests = terms.map(({ key, negated, patterns }) => {
    const expression = new RegExp(`^(${patterns.join("|").replaceAll("?", ".").replaceAll("*", ".*")})$`, "u");
    return ({ id, labels }) => [key ? (labels.get(key) ?? []) : id].flat().some((v) => expression.test(v)) !== negated;
  });
  return [...devices].filter((device) => tests.every((holds) => holds(device))).sort(byBytes);
}

test("the index agrees with a plain scan under puts and removes", () => {
  const word = (units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 3 });
  const id = word("aBc1");
  const value = word("aB😀ｚ");
  const key = fc.constantFrom("k", "constructor", "x.y");
  const labels = fc.dictionary(key, fc.oneof(value, fc.array(value, { maxLength: 3 })));
  const patterns = fc.array(word([..."aaBB1😀ｚ**?"]), { minLength: 1, maxLength: 2 });
  const negated = fc.constantFrom(false, false, false, true);
  const terms = fc
    .tuple(
      fc.array(fc.record({ negated, patterns }), { maxLength: 1 }),
      fc.array(fc.record({ key, negated, patterns }), { maxLength: 2 }),
    )
    .map((groups) => groups.flat());
  const step = fc.record({ put: fc.tuple(id, labels), remove: fc.option(id, { freq: 2 }), terms });

  let found = 0;
  const property = fc.property(fc.array(step, { minLength: 150, maxLength: 150 }), (steps) => {
    const index = new FleetIndex();
    const model = new Map();
    for (const { put, remove, terms } of steps) {
      const device = deviceOf(...put);
      index.put(device);
      model.set(device.id, device);
      if (remove !== null) index.remove(remove);
      model.delete(remove);
      const text = terms.map((term) => `${term.negated ? "!" : ""}${term.key ? `${term.key}:` : ""}[${term.patterns}]`);
      const expected = scan(model.values(), terms);
      const selected = select(index, text.join());
      expect(selected.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
      expect(selected.every((each) => each === model.get(each.id))).toBe(true);
      expect(index.size).toBe(model.size);
      if (terms.length > 0 && expected.length > 0) found++;
    }
  });
  fc.assert(property, { seed: 4, numRuns: 30, endOnFailure: true });
  expect(found).toBeGreaterThan(500);
});

test("a fleet of thousands stays in order as it grows and empties", () => {
  const index = new FleetIndex();
  const devices = Array.from({ length: 5000 }, (_, at) => (at * 7919) % 5000).map((n) =>
    deviceOf(`d${n}`, { serial: `s${n}` }),
  );
  const agrees = (fleet) => {
    for (const pattern of ["*", "?1*", "?49*", "*07", "*77*", "?3*3"]) {
      const expected = scan(fleet, [{ negated: false, patterns: [pattern] }]).map(({ id }) => id);
      expect(select(index, pattern.replace("?", "d")).map(({ id }) => id)).toEqual(expected);
      expect(select(index, `serial:${pattern.replace("?", "s")}`).map(({ id }) => id)).toEqual(expected);
    }
  };
  for (const device of devices) index.put(device);
  agrees(devices);
  for (const { id } of devices) if (id < "d4") index.remove(id);
  agrees(devices.filter(({ id }) => id >= "d4"));
  for (const { id } of index.all()) index.remove(id);
  agrees([]);
  index.put(devices[0]);
  agrees([devices[0]]);
});

test("a device that replaces its own labels is refiled when it is put again", () => {
  const index = new FleetIndex();
  const device = deviceOf("a", { zone: "old" });
  index.put(device);
  device.labels = new Map([["zone", "new"]]);
  index.put(device);
  expect([select(index, "zone:old"), select(index, "zone:new")]).toEqual([[], [device]]);
});

test("a put with equal labels replaces the device", () => {
  const index = new FleetIndex();
  const second = deviceOf("a", { tags: ["x", "y"] });
  index.put(deviceOf("a", { tags: ["x", "y"] }));
  index.put(second);
  expect(index.get("a")).toBe(second);
  expect(select(index, "tags:y")[0]).toBe(second);
});

test.each(["rack:r7, kind:any", "kind:any, rack:r7*", "d7?", "*77", "[d1,d2]"])(
  "(%s) looks at few devices of a large fleet",
  (terms) => {
    const index = new FleetIndex();
    let looks = 0;
    for (let n = 0; n < 2000; n++) {
      const device = deviceOf(`d${n}`, { kind: "any", rack: `r${n % 200}` });
      device.labels.get = (key) => (looks++, Map.prototype.get.call(device.labels, key));
      index.put(device);
    }
    const selected = select(index, `!absent:x, ${terms}`);
    expect(selected.length).toBeGreaterThan(0);
    expect(looks).toBeLessThanOrEqual(3 * selected.length);
  },
);
