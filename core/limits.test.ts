import { expect, test } from "@jest/globals";
import { checkLimit, checkTextLimit, DEFAULT_LIMITS } from "./limits.ts";

const exceeded = (text) => expect.objectContaining({ code: "limit_exceeded", message: expect.stringContaining(text) });

test.each([
  ["selectorBytes", 65_536, "a selector"],
  ["selectorTerms", 256, "one selector"],
  ["whereBytes", 4_096, "a where predicate"],
  ["paramsBytes", 524_288, "params with bindings"],
  ["eventBytes", 524_288, "an event payload"],
  ["resultBytes", 8_388_608, "one result"],
  ["declarationBytes", 262_144, "what a device declares"],
  ["labels", 64, "one device, function or event"],
  ["jsonDepth", 64, "JSON nesting"],
  ["targets", 250_000, "one operation"],
])("%s allows %i and names itself past that", (name, most, what) => {
  expect(() => checkLimit(DEFAULT_LIMITS, name, most)).not.toThrow();
  expect(() => checkLimit(DEFAULT_LIMITS, name, most + 1)).toThrow(exceeded(`${what} is ${most}`));
});

test.each([
  ["one byte", ["a".repeat(12)]],
  ["two bytes", ["é".repeat(6)]],
  ["three bytes", ["€".repeat(4)]],
  ["four bytes", ["😀".repeat(3)]],
  ["mixed sizes, in two texts", ["€€", "abcdef"]],
])("an operator's limit is measured in UTF-8: characters of %s", (_what, texts) => {
  const limits = { ...DEFAULT_LIMITS, paramsBytes: 12 };
  expect(() => checkTextLimit(limits, "paramsBytes", ...texts)).not.toThrow();
  expect(() => checkTextLimit(limits, "paramsBytes", ...texts, "a")).toThrow(exceeded("12 bytes, and this has 13"));
});
