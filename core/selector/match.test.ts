import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { DEFAULT_LIMITS } from "../limits.ts";
import { escapeValue, exactNames, matchesFilter, namesExactly } from "./match.ts";
import { parseSelector } from "./parse.ts";

const filterOf = (terms) => parseSelector(`device(${terms})`, DEFAULT_LIMITS).device;
const valueMatches = (pattern, value) => matchesFilter(filterOf(`k:${pattern}`), "id", new Map([["k", value]]));

test.each([
  ["lab-A", ["lab-A"], ["lab-a", "lab-A/1", "xlab-A"]],
  ["lab-A/*", ["lab-A/", "lab-A/1/2"], ["lab-A", "lab-AB/1"]],
  ["a*a", ["aa", "aba"], ["a"]],
  ["a**b*c", ["abc", "a\nbbc"], ["acb"]],
  ["?", ["a", "😀", "\n"], ["", "ab"]],
  ["*??", ["ab", "a😀"], ["😀"]],
  ["v1.2+", ["v1.2+"], ["v132", "v1.22"]],
  ["c[0-4]?", ["c0x", "c49"], ["c5x", "c0"]],
  ["c[!0-4]", ["c5"], ["c3", "c"]],
  ["c[^0-4]", ["c5"], ["c3"]],
  ["c[a-]", ["ca", "c-"], ["cb"]],
  ["[ab]*", ["a", "bcd"], ["cab"]],
  ["[0-4]", ["0-4"], ["2"]],
  ["[a, b*, c[12] ]", ["a", "bb", "c2"], ["aa", "c3"]],
  [" Halle 2 ", ["Halle 2"], ["Halle 2 "]],
  ["acme:Stage", ["acme:Stage"], ["acme"]],
  ["o'brien", ["o'brien"], ["obrien"]],
  ['"bay (old), east"', ["bay (old), east"], ["bay"]],
  ["' [a]*'", [" [a]", " [a]b"], [" a"]],
  ['"a\\*\\?\\""', ['a*?"'], ['abc"']],
  ["a\\,b", ["a,b"], ["a"]],
  ["C:\\temp", ["C:\\temp"], ["C:temp"]],
  ['""', [""], ["a"]],
  ["*", ["", "a", ["a"]], [[]]],
  ["b", [["a", "b"]], [["a", "c"]]],
])("the value %s", (pattern, matching, others) => {
  expect([...matching, ...others].filter((value) => valueMatches(pattern, value))).toEqual(matching);
});

test.each([
  ["", true],
  ["*, zone:a", true],
  ["cam-7, zone:b", false],
  ["[cam-1,cam-7]", true],
  ["![cam-1,cam-7]", false],
  ["cam-*, !cam-1, !cam-2", true],
  ["cam-*, !cam-7", false],
  ["!*", false],
  ["tags:x, tags:y", true],
  ["!tags:x", false],
  ["!absent:*", true],
  ["constructor:*", false],
  ['""', false],
])("device(%s) on cam-7 is %s", (terms, holds) => {
  const labels = new Map(Object.entries({ zone: "a", tags: ["x", "y"] }));
  expect(matchesFilter(filterOf(terms), "cam-7", labels)).toBe(holds);
});

test("a glob that would make a backtracking matcher run for ever is decided", () => {
  const text = "a".repeat(100_000);
  expect(valueMatches(`${"*a".repeat(2000)}*b`, text)).toBe(false);
  expect(valueMatches(`${"*a?".repeat(2000)}*b*`, text)).toBe(false);
  expect(valueMatches(`${"*a?".repeat(2000)}*`, text)).toBe(true);
});

test("globs agree with regular expressions", () => {
  const expressions = { a: "a", b: "b", "😀": "😀", "*": ".*", "?": ".", "[a-b]": "[ab]", "[!a]": "[^a]" };
  const items = fc.array(fc.constantFrom(...Object.keys(expressions)), { maxLength: 6 });
  const text = fc.string({ unit: fc.constantFrom("a", "b", "😀"), maxLength: 6 });
  const property = fc.property(items, text, (glob, value) => {
    const expression = new RegExp(`^${glob.map((item) => expressions[item]).join("")}$`, "u");
    return valueMatches(`x${glob.join("")}`, `x${value}`) === expression.test(value);
  });
  fc.assert(property, { seed: 2, numRuns: 5000 });
});

test.each([
  ["a", ["a"]],
  ["[b,a,b], k:v", ["b", "a"]],
  ['"a\\*"', ["a*"]],
  ["[a,b*]", undefined],
  ["!a", undefined],
  ["k:a", undefined],
  ["*", undefined],
  ["", undefined],
])("the exact names of (%s) are %j", (terms, names) => {
  expect(exactNames(filterOf(terms))).toEqual(names);
});

test.each([
  ["device_online", true],
  ["[device_online,alert_*]", true],
  ["device_online, !safety:critical", true],
  ["device_online, safety:critical", false],
  ["device_online, !device_*", false],
  ["device_*", false],
  ["*", false],
  ["!tick", false],
])("(%s) names device_online exactly: %s", (terms, named) => {
  expect(namesExactly(filterOf(terms), "device_online")).toBe(named);
});

test("an escaped text is one literal, as a name, a value and a list item", () => {
  const special = fc.string({ unit: fc.constantFrom(..."\\\"'*?[](),:! an") });
  const property = fc.property(fc.oneof(special, fc.string({ unit: "binary" })), (text) => {
    const escaped = escapeValue(text);
    const { terms } = filterOf(`${escaped}, k:${escaped}, k:[${escaped}]`);
    expect(terms.map(({ literals, globs }) => [...literals, ...globs])).toEqual([[text], [text], [text]]);
  });
  fc.assert(property, { seed: 3, numRuns: 1000 });
});
