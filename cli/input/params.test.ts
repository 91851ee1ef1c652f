import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { composeParams } from "./params.ts";

const ofKey = (schema) => ({ type: "object", properties: { k: schema } });
const STRING = ofKey({ type: "string" });
const NULLABLE = ofKey({ anyOf: [{ type: "string" }, { type: "null" }] });

test.each([
  ["hello", [], '"hello"'],
  ["", [], '""'],
  ["007", [], '"007"'],
  ["12e4567", [], '"12e4567"'],
  ["1.0", [], "1.0"],
  ["18446744073709551615", [], "18446744073709551615"],
  ['"5"', [STRING], '"5"'],
  ["90210", [STRING], '"90210"'],
  ["1.10", [STRING], '"1.10"'],
  ["[1]", [STRING], '"[1]"'],
  ["null", [NULLABLE], "null"],
  ["null", [ofKey({ type: "string", nullable: true })], "null"],
  ["null", [ofKey({ allOf: [{ type: "string" }], nullable: true })], "null"],
  ["null", [ofKey({ type: "string", nullable: false })], '"null"'],
  ["2", [STRING, ofKey({ nullable: true })], '"2"'],
  ["true", [NULLABLE], '"true"'],
  ["2", [ofKey({ type: ["string", "number"] })], "2"],
  ["1.10", [ofKey({ type: ["string", "integer"] })], '"1.10"'],
  ["2", [ofKey({ enum: ["1", "2"] })], '"2"'],
  ["2", [{ ...ofKey({ $ref: "#/$defs/a" }), $defs: { a: { type: "string" } } }], '"2"'],
  ["2", [{ ...ofKey({ $ref: "#/$defs/a" }), $defs: { a: { $ref: "#/$defs/a" } } }], "2"],
  ["2", [{ additionalProperties: { type: "string" } }], '"2"'],
  ["2", [STRING, null, {}], '"2"'],
  ["2", [STRING, ofKey({ type: "number" })], "2"],
])("--param k=%s with the schemas %j is sent as %s", (typed, schemas, sent) => {
  expect(composeParams("{}", new Map([["k", typed]]), schemas)).toBe(`{"k":${sent}}`);
});

test("--param replaces one key of --params and leaves the text of the others alone", () => {
  const base = '{"a":1.50,"\\u006b":{"x":[1,2]},"c":"},\\\\"}';
  expect(composeParams(base, new Map([["k", "2"]]), [])).toBe('{"a":1.50,"c":"},\\\\","k":2}');
});

test("--param keeps every other member of any object", () => {
  const holds = (object, indent) => {
    const base = JSON.stringify(object, undefined, indent);
    expect(JSON.parse(composeParams(base, new Map([["k", "v"]]), []))).toEqual({ ...JSON.parse(base), k: "v" });
  };
  fc.assert(fc.property(fc.dictionary(fc.string(), fc.jsonValue()), fc.nat(2), holds), { seed: 1 });
});
