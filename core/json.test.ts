import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import { isJsonObject, isSameJson, parseExactJson, readJson, readJsonObject, stringifyJson } from "./json.ts";
import { DEFAULT_LIMITS } from "./limits.ts";

const refusal = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);

describe("parseExactJson", () => {
  test.each([
    ["9007199254740991", 9007199254740991],
    ["9007199254740992", 9007199254740992n],
    ["-9223372036854775808", -9223372036854775808n],
    ['{"a": [18446744073709551615, 1]}', { a: [18446744073709551615n, 1] }],
    ['"9007199254740993"', "9007199254740993"],
    ['{"9007199254740993": 1}', { "9007199254740993": 1 }],
    ['["\\"9007199254740993", "\\\\", 9007199254740993]', ['"9007199254740993', "\\", 9007199254740993n]],
    ["0.50000000000000000000", 0.5],
    ["10000000000000000000e-19", 1],
  ])("reads %s", (text, value) => {
    expect(parseExactJson(text)).toEqual(value);
  });

  test.each(["{9007199254740993: 1}", "09007199254740993", "[1,]", ""])("refuses %j", (text) => {
    expect(() => parseExactJson(text)).toThrow(/JSON/);
  });

  test("keeps __proto__ as a key", () => {
    const value = parseExactJson('{"__proto__": {"a": 9007199254740993}}');
    expect(Object.entries(value)).toEqual([["__proto__", { a: 9007199254740993n }]]);
    expect(value.a).toBeUndefined();
  });

  test("reads a result of the largest size that is nearly all escapes", () => {
    const text = "\n".repeat(DEFAULT_LIMITS.resultBytes / 2 - 20);
    const [read, serial] = parseExactJson(`[${JSON.stringify(text)},9007199254740993]`);
    expect([read === text, serial]).toEqual([true, 9007199254740993n]);
  });
});

describe("stringifyJson", () => {
  test.each([
    [undefined, "null"],
    [-9007199254740993n, "-9007199254740993"],
    [{ a: [1n, "2"], b: undefined, at: new Date(0) }, '{"a":[1,"2"],"at":"1970-01-01T00:00:00.000Z"}'],
  ])("case %#", (value, text) => {
    expect(stringifyJson(value)).toBe(text);
  });

  test("indents", () => {
    expect(stringifyJson({ a: 1n }, 2)).toBe('{\n  "a": 1\n}');
  });

  test("throws on a cycle", () => {
    const cycle = [];
    cycle.push(cycle);
    expect(() => stringifyJson(cycle)).toThrow(/circular/);
  });

  test("a 64-bit integer survives a round trip beside any JSON", () => {
    const property = fc.property(fc.json(), fc.bigInt({ min: -(2n ** 63n), max: 2n ** 64n }), (json, integer) => {
      const text = `[${JSON.stringify(JSON.parse(json))},${integer}]`;
      expect(stringifyJson(parseExactJson(text))).toBe(text);
    });
    fc.assert(property, { seed: 7, numRuns: 500 });
  });
});

describe("readJson", () => {
  const read = (text) => readJson(text, "params", DEFAULT_LIMITS);

  test("names what is malformed", () => {
    expect(() => read("{a: 1}")).toThrow(refusal("invalid_argument", "params is not valid JSON"));
  });

  test("allows nesting up to the limit", () => {
    expect(stringifyJson(read(nested(64)))).toBe(nested(64));
    expect(() => read(nested(65))).toThrow(refusal("limit_exceeded", "JSON nesting"));
    expect(() => read(nested(200_000))).toThrow(refusal("limit_exceeded", "JSON nesting"));
  });

  test("counts neither siblings nor brackets in text as nesting", () => {
    const value = [`"${"[".repeat(100)}\\`, ...Array.from({ length: 100 }, () => ({}))];
    expect(read(JSON.stringify(value))).toEqual(value);
  });
});

describe("readJsonObject", () => {
  const read = (text) => readJsonObject(text, "bindings", DEFAULT_LIMITS);

  test("reads an object, and empty text as the empty one", () => {
    expect([read('{"a": 1}'), read("")]).toEqual([{ a: 1 }, {}]);
  });

  test.each(["[]", "null", "1", '"a"', "9007199254740993"])("refuses %s", (text) => {
    expect(isJsonObject(parseExactJson(text))).toBe(false);
    expect(() => read(text)).toThrow(refusal("invalid_argument", "bindings must be a JSON object"));
  });
});

test.each([
  ['{"a":1,"b":{"c":2,"d":3}}', '{ "b": {"d": 3.0, "c": 2e0}, "\\u0061": 1 }', true],
  ["", "{}", true],
  ["[1,2]", "[2,1]", false],
  ['{"a":1}', '{"a":"1"}', false],
  ['{"a":9007199254740993}', '{"a":9007199254740992}', false],
  ['{"__proto__":1}', '{"__proto__":2}', false],
])("isSameJson(%s, %s) is %s", (one, other, same) => expect(isSameJson(one, other)).toBe(same));
