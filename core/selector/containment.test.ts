import { expect, test } from "@jest/globals";
import fc from "fast-check";
import { NO_LIMITS } from "../limits.ts";
import { isWithin } from "./containment.ts";
import { matchesFilter } from "./match.ts";
import { parseSelector } from "./parse.ts";

const parse = (text) => parseSelector(text, NO_LIMITS);

test.each([
  ["device(cam-1)", "device(cam-*)", true],
  ["device(cam-1*)", "device(cam-*)", true],
  ["device(cam*)", "device(cam-*)", false],
  ["device(location:lab-A/x, type:lamp)", "device(location:lab-A/*)", true],
  ["device(type:lamp)", "device(location:lab-A/*)", false],
  ["device(!zone:[a,b])", "device(!zone:a)", true],
  ["device(!zone:a)", "device(!zone:[a,b])", false],
  ["device(a).function(go)", "device(a)", true],
  ["device(a)", "device(a).function(*)", false],
  ["device(a).event(go)", "device(a).function(go)", false],
  ["device(type:lamp).function(direction:read)", "device(*).function(*)", true],
  ["function(go)", "device(a).function(go)", false],
])("%s within %s is %s", (inner, outer, expected) => {
  expect(isWithin(parse(inner), parse(outer))).toBe(expected);
});

test("a selector that is within another matches no device that the other does not", () => {
  const pattern = fc.constantFrom("a", "b", "ab", "a*", "*b", "ab*", "a?", "a*b", "*", "[a,b]", "[ab,b*]");
  const terms = fc.subarray(["", "!", "k:", "!k:"], { minLength: 1, maxLength: 2 });
  const selector = fc
    .tuple(terms, pattern, pattern)
    .map(([kinds, ...patterns]) => parse(`device(${kinds.map((kind, at) => kind + patterns[at]).join(",")})`));
  const names = ["a", "b", "ab", "ba", "aab", "c"];
  const values = [undefined, ...names, ["a", "c"], ["ab", "b"]];
  let contained = 0;
  fc.assert(
    fc.property(selector, selector, (inner, outer) => {
      if (!isWithin(inner, outer)) return;
      contained++;
      for (const id of names) {
        for (const labels of values.map((value) => new Map(value === undefined ? [] : [["k", value]])))
          if (matchesFilter(inner.device, id, labels)) expect(matchesFilter(outer.device, id, labels)).toBe(true);
      }
    }),
    { seed: 21, numRuns: 3000 },
  );
  expect(contained).toBeGreaterThan(100);
});
