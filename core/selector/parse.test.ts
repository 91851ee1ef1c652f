import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import { FleetError } from "../errors.ts";
import { DEFAULT_LIMITS } from "../limits.ts";
import { matchesFilter } from "./match.ts";
import { parseSelector, refuseEmptyFilters } from "./parse.ts";

const parse = (text) => parseSelector(text, DEFAULT_LIMITS);

function refusal(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof FleetError) return error;
    throw error;
  }
  return undefined;
}

test.each([
  ["device(*)", "device_only", undefined],
  ["device()", "device_only", undefined],
  ["device(a).function(b)", "device_function", "function"],
  ["function(b)", "function_only", "function"],
  ["\tdevice ( a , ! k : [ x , 'y' ] )\n. event ( b ) ", "device_event", "event"],
  ["event(b)", "event_only", "event"],
])("%j has the scope %s", (text, scope, axis) => {
  const selector = parse(text);
  expect([selector.text, selector.scope, selector.member?.axis]).toEqual([text, scope, axis]);
});

describe("a parse error", () => {
  test.each([
    ["", 0, "expected device(…) or function(…) or event(…)"],
    ["Device(*)", 0, "expected device(…)"],
    ["device", 6, 'expected "(", found the end'],
    ["device(", 7, "expected a name"],
    ["device(a", 8, 'expected "," or ")"'],
    ["device(k:)", 9, "expected a value"],
    ["device(:v)", 7, "not a label key"],
    ["device(bad key:x)", 14, "not a label key"],
    ["device([k:a,k:b])", 9, "not a label key"],
    ["device(k:[])", 10, "expected a value"],
    ["device(k:[a,])", 12, "expected a value"],
    ["device(k:[a,b)", 13, 'expected "," or "]"'],
    ["device(k:[a,[b]])", 12, "cannot hold a list"],
    ["device(k:[a,b]c)", 14, 'expected "," or ")"'],
    ["device(a,b)", 9, "write [a,b]"],
    ["device(a:b,)", 11, "expected a name"],
    ["device(!)", 8, "expected a name"],
    ["device(!!a)", 8, 'one "!"'],
    ['device(!"")', 7, "is empty"],
    ['device(k:"a)', 9, "never closed"],
    ['device(k:"a"b)', 12, 'expected "," or ")"'],
    ["device(k:bay (old))", 13, "needs quotes"],
    ["device(a[0-4).function(b[1])", 8, "never closed"],
    ["device(a[4-0])", 9, "backwards"],
    ["device(a[])", 8, "empty"],
    ["device(*).", 10, "expected function(…) or event(…)"],
    ["device(*) x", 10, ".function(…), .event(…) or the end"],
    ["function(x).device(y)", 11, "the end of the selector"],
    ["device(k:😀,)", 11, "expected a name"],
  ])("in %j is at %i", (text, position, words) => {
    expect(refusal(() => parse(text))).toMatchObject({
      code: "selector_parse_error",
      details: { position },
      message: expect.stringContaining(words),
    });
  });

  test("points at the mistake", () => {
    const lines = refusal(() => parse("device(category:)")).message.split("\n");
    expect(lines.slice(1)).toEqual(["  device(category:)", "                  ^"]);
  });

  test("shows a long selector cut short, on one line, without control characters", () => {
    const { message } = refusal(() => parse(`device(k:${"a".repeat(5000)}\n\u001b[1]b(${"c".repeat(5000)})`));
    const [, line, caret, ...rest] = message.split("\n");
    expect([line[caret.indexOf("^")], rest]).toEqual(["(", []]);
    expect(line).toMatch(/^ {2}…a+ {2}\[1\]b\(c+…$/);
    expect(message.length).toBeLessThan(300);
  });
});

describe("limits", () => {
  const many = (count, item) => Array.from({ length: count }, (_, at) => item(at)).join();

  test.each([
    ["size", `device(${"é".repeat(40_000)})`],
    ["terms", `device(${many(257, (at) => `!d${at}`)})`],
    ["globs", `device([${many(257, (at) => `d${at}*`)}])`],
    ["wild part", `device(*${"a?".repeat(129)}*)`],
    ["set", `device(a[${"b".repeat(257)}])`],
  ])("too much is refused: %s", (_what, text) => {
    expect(refusal(() => parse(text))?.code).toBe("limit_exceeded");
  });

  test("a list of literals is bound by size alone", () => {
    expect(matchesFilter(parse(`device([${many(9000, (at) => `d${at}`)}])`).device, "d8999", new Map())).toBe(true);
  });
});

test.each([
  ["device().function(reboot)", "invalid_selector"],
  ["device(a).function( )", "invalid_selector"],
  ["event()", "invalid_selector"],
  ["device(*).function(*)", undefined],
  ["function(reboot)", undefined],
])("refuseEmptyFilters on %s gives %s", (text, code) => {
  expect(refusal(() => refuseEmptyFilters(parse(text)))?.code).toBe(code);
});

test("what is not text is refused", () => {
  expect(refusal(() => parse(undefined))?.code).toBe("invalid_selector");
});

test("any text gives a selector that can be matched, or an error that points into the text", () => {
  const token = fc.constantFrom(..."()[],:!*?\\\"'-^. ak0😀", "\ud83d", ").event(", "function(");
  const body = fc.array(token, { maxLength: 10 }).map((tokens) => tokens.join(""));
  const texts = fc.oneof(
    fc.string({ unit: "binary" }),
    body.map((text) => `device(${text}`),
    body.map((text) => `device(${text})`),
  );
  let accepted = 0;
  const property = fc.property(texts, (text) => {
    const error = refusal(() => matchesFilter(parse(text).device, "a", new Map([["k", "0"]])));
    if (error === undefined) accepted++;
    else expect(error.details.position).toBeLessThanOrEqual([...text].length);
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(accepted).toBeGreaterThan(100);
});
