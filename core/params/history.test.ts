import { expect, test } from "@jest/globals";
import { paramsToKeep } from "./history.ts";

const SECRET = { type: "string", writeOnly: true };
const kept = (params, ...schemas) => JSON.parse(paramsToKeep(JSON.stringify(params), schemas));

test.each([
  ["a field", { properties: { key: SECRET, ssid: {} } }, { key: "k", ssid: "s" }, { ssid: "s" }],
  ["a misspelt field", { properties: { key: SECRET, ssid: {} } }, { kye: "k", ssid: "s" }, { ssid: "s" }],
  ["a reference", { properties: { key: { $ref: "#/$defs/s" } }, $defs: { s: SECRET } }, { key: "k" }, {}],
  ["a reference that leads nowhere", { properties: { key: { $ref: "#secret" } } }, { key: "k" }, {}],
  ["one alternative", { properties: { key: { anyOf: [{ type: "null" }, SECRET] } } }, { key: "k" }, {}],
  ["a condition", { properties: { key: {} }, then: { properties: { key: SECRET } } }, { key: "k" }, {}],
  ["other fields", { properties: { a: {} }, additionalProperties: SECRET }, { a: 1, b: "k" }, { a: 1 }],
  [
    "a field in a list",
    { properties: { users: { items: { properties: { name: {}, pin: SECRET } } } } },
    { users: [{ name: "n", pin: "k" }] },
    { users: [{ name: "n" }] },
  ],
  ["the whole", SECRET, { key: "k" }, {}],
])("writeOnly on %s is not kept", (_, schema, params, expected) => {
  expect(kept(params, schema)).toEqual(expected);
});

test("a param that is secret on any target is not kept", () => {
  const schemas = [{ properties: { a: SECRET, b: {}, c: {} } }, { properties: { a: {}, b: SECRET, c: {} } }];
  expect(kept({ a: 1, b: 2, c: 3 }, ...schemas)).toEqual({ c: 3 });
});

test("small params are kept as they were written, and large ones are cut", () => {
  expect(paramsToKeep('{"level": 2.50}', [])).toBe('{"level": 2.50}');
  expect(kept({ image: "x".repeat(100_000), slot: 2 })).toEqual({ image: "[cut: 100002 characters]", slot: 2 });
  const many = Object.fromEntries(Array.from({ length: 5000 }, (_, at) => [`k${at}`, at]));
  expect(paramsToKeep(JSON.stringify(many), []).length).toBeLessThan(4200);
});
