import { expect, test } from "@jest/globals";
import { z } from "zod";
import { readAgainst } from "./reading.ts";
import { meantName } from "./resemblance.ts";

const schemaOf = (shape) => JSON.parse(JSON.stringify(z.toJSONSchema(z.object(shape), { io: "input" })));
const move = schemaOf({
  speed_mm: z.number().max(1000).default(500),
  mode: z.enum(["slow", "fast"]).optional(),
  to: z.object({ height: z.number().default(1) }).optional(),
  path: z.array(z.object({ feed: z.number().nullable().default(3) })).optional(),
  brake: z.boolean().optional(),
});

test.each([
  ["speed", "speed_mm"],
  ["speedMm", "speed_mm"],
  ["sped", "speed_mm"],
  ["speed_metres", "speed_mm"],
  ["Celsius", "celsius"],
  ["celcius", "celsius"],
  ["levle", "level"],
  ["temp", "temperature"],
  ["speed", "max_speed"],
  ["level_percent", "level"],
])("%s is taken for a misspelling of %s", (given, meant) => {
  expect(meantName(given, ["other", meant])).toBe(meant);
});

test.each([
  ["z", "x"],
  ["note", "speed_mm"],
  ["request_id", "id"],
  ["trace_id", "device_id"],
  ["", "x"],
])("%s is not taken for %s", (given, declared) => {
  expect(meantName(given, [declared])).toBeUndefined();
});

test("defaults are filled in and numbers converted, at every depth", () => {
  const { effective, doubt } = readAgainst(move, { to: {}, path: [{ feed: "9e2" }, {}, { feed: null }] });
  expect(effective).toEqual({ speed_mm: 500, to: { height: 1 }, path: [{ feed: 900 }, { feed: 3 }, { feed: null }] });
  expect(doubt).toBeUndefined();
});

test("a definition that is referred to is followed", () => {
  const schema = {
    properties: { arm: { $ref: "#/$defs/Arm" } },
    $defs: { Arm: { properties: { force: { type: "integer", default: 7 } } } },
  };
  expect(readAgainst(schema, { arm: {} }).effective).toEqual({ arm: { force: 7 } });
  expect(readAgainst(schema, { arm: { forse: 1 } }).misspelt).toEqual({ given: "arm.forse", meant: "arm.force" });
});

test.each([[{ speed_mm: [901] }], [{ speed_mm: "0x385" }], [{ speed_mm: true }], [{ brake: "false" }], [{ brake: 1 }]])(
  "%j, which validators convert in different ways, is in doubt",
  (params) => expect(readAgainst(move, params).doubt).toMatch(/must be of the type/),
);

test("an undeclared param is misspelt only while its likeness is absent", () => {
  expect(readAgainst(move, { speed: 5 })).toMatchObject({
    misspelt: { given: "speed", meant: "speed_mm" },
    ignored: [],
  });
  expect(readAgainst(move, { speed: 5, speed_mm: 5, to: { why: 1 } })).toMatchObject({
    misspelt: undefined,
    ignored: ["speed", "to.why"],
  });
  expect(readAgainst({ ...move, additionalProperties: {} }, { note: 1 }).ignored).toEqual([]);
  expect(readAgainst({}, { note: 1 }).ignored).toEqual([]);
});

test.each([
  [{ speed_mm: 1001 }, '"speed_mm" must be at most 1000'],
  [{ mode: "warp" }, '"mode" must be one of ["slow","fast"]'],
  [{ path: [{ feed: {} }] }, '"path.0.feed" must be of the type number or null'],
  [{ speed_mm: 1000, mode: "slow" }, undefined],
])("the problem of %j is %s", (params, problem) => {
  expect(readAgainst(move, params).problem).toBe(problem);
});

test("the types of a schema that only advises are left alone", () => {
  const schema = { properties: { level: { type: "string" } } };
  expect(readAgainst(schema, { level: 7 }, false)).toMatchObject({ effective: { level: 7 }, problem: undefined });
});

test("a schema that refers to itself without end is given up, in doubt", () => {
  expect(readAgainst({ anyOf: [{ $ref: "#" }, { $ref: "#" }] }, {}).doubt).toMatch(/too large/);
});

test("a param called __proto__ is an ordinary one", () => {
  const { effective, ignored } = readAgainst(move, JSON.parse('{"__proto__": {"speed_mm": 1}}'));
  expect([Object.keys(effective), ignored]).toEqual([["__proto__", "speed_mm"], ["__proto__"]]);
});
