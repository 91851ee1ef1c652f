import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import { FleetError } from "../errors.ts";
import { parseExactJson } from "../json.ts";
import { DEFAULT_LIMITS } from "../limits.ts";
import { compilePredicate } from "./predicate.ts";

const deviceWith = ({ id = "phone.7", labels = {}, identity = {}, status = {} } = {}) => ({
  id,
  labels: new Map(Object.entries(labels)),
  identity,
  status,
});

const DEVICE = deviceWith({
  labels: { type: "phone", floor: "3", gain: "1.5", modality: ["rgb", "depth"], "asset-tag": "A1" },
  identity: { model: "X2", device_id: "forged" },
  status: {
    battery: 75,
    temp: 21.5,
    charging: true,
    fault: null,
    code: "7",
    map: "warehouse",
    namespace: "north",
    seen: "2030-01-31T12:00:00.123456+01:00",
    pose: { x: 1, y: 2.5 },
    readings: [1, 2.5, 4],
  },
});

const compile = (source) => compilePredicate(source, DEFAULT_LIMITS);
const evaluate = (source, input = {}) => compile(source).evaluate({ device: DEVICE, ...input });
const failure = (text) => ({ matched: false, error: expect.stringContaining(text) });
const range = (length) => Array.from({ length }, (_, at) => at);

function refusalOf(source, limits = DEFAULT_LIMITS) {
  try {
    compilePredicate(source, limits);
  } catch (error) {
    expect(error).toBeInstanceOf(FleetError);
    return error;
  }
  throw new Error(`${source} was accepted`);
}

describe("what holds, and whose negation does not", () => {
  test.each([
    'identity.device_id == "phone.7" && device_id == "phone.7" && identity["device_id"] == "phone.7"',
    'identity == {"model": "X2", "device_id": "phone.7"}',
    'labels.floor == "3" && labels["asset-tag"] == "A1" && "asset-tag" in labels',
    '"rgb" in modality && !("thermal" in labels.modality)',
    "size(bindings) == 0 && size(labels) == 5 && readings.size() == 3 && size(model) == 2",
    'type == "phone" && map == "warehouse" && status.namespace == "north"',
    "type(battery) == int && type(temp) == double && type(fault) == null_type && map == type(pose)",
    "type(readings) in [list, map] && type(floor) != int",
    "battery == 75.0 && 1 == 1.0 && battery > 74.5 && temp < 22 && battery in [75.0] && 2.5 in readings",
    "battery + 0.5 == 75.5 && temp + 1 == 22.5 && battery - temp == 53.5 && temp - 1 == 20.5",
    "battery * 0.5 == 37.5 && temp * 2 == 43 && battery % 2 == 1 && -temp < 0",
    "battery / 2.0 == 37.5 && 150.0 / battery == 2 && battery / -2.0 == -37.5",
    "double(battery) / 2 == 37.5 && battery / double(2) == 37.5 && 100.0 * battery / 150 == 50",
    "int(battery) / 2 == 37 && int(temp) / 2 == 10",
    "int(floor) == 3 && double(gain) > 1",
    "fault == null && pose != null && has(fault) && has(status.fault)",
    "has(status.pose.x) && !has(pose.z) && !has(nothing) && has(status) && (!has(status.x) || status.x > 1)",
    "(nothing > 1 || charging) && (charging || nothing > 1) && !(nothing > 1 && false) && !(false && nothing > 1)",
    "(charging ? battery : nothing) == 75",
    'code != 7 && pose == {"y": 2.5, "x": 1.0} && pose != {"x": 1, "z": 2.5} && readings != [1, 2.5] && pose in [pose]',
    '[pose] + [1, "a"] == [pose, 1, "a"] && dyn(pose).x == 1 && readings[1.0] == 2.5',
    '{1: "a"}[1.0] == "a" && !("1" in {1: "a"})',
    "readings.all(r, r > 0) && readings.exists(r, r == 4) && readings.exists_one(r, r > 3) && ![1, 1].exists_one(r, r == 1)",
    "readings.filter(r, r > 1) == [2.5, 4] && readings.map(r, r * 2) == [2, 5, 8] && readings.map(r, r > 3, -r) == [-4]",
    'pose.all(key, key in ["x", "y"]) && ["a", 1].exists(x, x > 0)',
    "[pose].all(status, status.x == 1) && [1].all(x, [2].all(y, [3].all(x, x > y)) && x == 1)",
    'model.startsWith("X") && model.lowerAscii() + "!" == "x2!" && modality.join("+").split("+") == modality',
    'device_id.matches("^phone\\\\.[0-9]$") && matches(model, "(?i)x") && !model.matches(type)',
    'timestamp(seen) == timestamp("2030-01-31T11:00:00.123Z") && timestamp(seen).getHours("Asia/Tokyo") == 20',
    'duration("1h") + timestamp(0) > timestamp(3599) && duration("90m") == duration("1h30m") && duration("1s") != duration("2s")',
    "battery > 30 // enough\n",
  ])("%s", (source) => {
    expect(evaluate(source)).toEqual({ matched: true });
    expect(evaluate(`!(${source})`)).toEqual({ matched: false });
  });
});

describe("what cannot be evaluated", () => {
  test.each([
    ["status.speed > 1", "write has(status.speed) && …"],
    ['labels["a-b"] == "x"', 'write "a-b" in labels && …'],
    ["type == phone", "There is no phone in bindings, labels, status or identity. If it is text, put it in quotes"],
    ["pose.z == 1", 'pose has no field "z"'],
    ["has(status.arm.x)", 'status has no field "arm"'],
    ["fault.code == 1", "fault is null"],
    ["battery", "battery is the number 75, not true or false"],
    ["charging && code", 'code is the text "7", not true or false'],
    ["charging && nothing", "There is no nothing"],
    ["!(nothing > 1)", "There is no nothing"],
    ["readings.all(r, r > nothing)", "There is no nothing"],
    ["floor > 2", "write int(floor)"],
    ["labels.gain * 2 > 1", "write double(labels.gain)"],
    ["floor == 3", "Write int(floor)"],
    ["3 != labels.floor", "Write int(labels.floor)"],
    ["floor in [2, 3]", "Write int(floor)"],
    ["readings[3] > 0", "its size is 3"],
    ["readings[-1] > 0", "no item -1"],
    ["readings[temp] > 0", "needs a whole number"],
    ["pose[battery] > 0", "write string(battery)"],
    ["battery[0] > 0", "not a list or a map"],
    ["battery.all(x, x)", "all needs a list or a map"],
    ["1 in battery", "battery is the number 75"],
    ["[pose].join() == ''", "cannot be evaluated"],
    ["int(battery) / 0 == 1", "division by zero"],
    ['int("") == 0', 'needs text such as "42"'],
    ["int(1e300) > 0", "does not fit in a 64-bit int"],
    ['timestamp("2030-01-31T12:00:00.000") > timestamp(0)', "needs text such as"],
    [`duration("${"1".repeat(3000)}") > duration("1s")`, "needs text such as"],
    ['battery.matches("7")', "matches needs text"],
    ['model.matches("(" + model)', "is not an RE2 pattern"],
    ["{fault: 1} == {}", "the key of a map must be"],
    ["{1: 1, 1: 2} == {}", "twice"],
  ])("case %#", (source, reason) => {
    expect(evaluate(source)).toEqual(failure(reason));
  });
});

describe("what is refused before anything is sent", () => {
  test.each([
    ["", 0, "it is empty"],
    [" \n\t", 0, "it is empty"],
    ["battery >", 9, "ends too early"],
    ["battery = 1", 8, "Write == to compare"],
    ["a and b", 2, "Write && for and"],
    ["not charging", 4, "Write !(…)"],
    ["a == “x”", 5, "straight quotes"],
    ['a == "x', 5, "Unterminated string"],
    ['"😀" == a # b', 9, "unexpected #"],
    ['namespace == "a"', 0, 'write status["namespace"]'],
    [
      "status.temp / 2 > 1",
      12,
      "Write double(status.temp) / 2 to keep the fraction, or int(status.temp) / 2 to drop it",
    ],
    ["1 < a / int(b)", 6, "double(a) / int(b)"],
    ["(a + 1) * 2 / (b - 1) > 1", 12, "double((a + 1) * 2) / (b - 1)"],
    ["[1].all(x, x / 2 > 0)", 13, "double(x) / 2"],
    ["a == 1u", 5, "without the u"],
    ['a == b"x"', 5, "without the b"],
    ["a == 9223372036854775808", 5, "64-bit"],
    ["a == -9223372036854775809", 5, "64-bit"],
    ["a < 9223372036854775808.0", 4, "2^63"],
    ["a == {null: 1}", 6, "the key of a map"],
    ["uint(a) > 1", 0, "no function uint"],
    ["cel.bind(x, 1, x > 0)", 0, "no function bind"],
    ["size(1) > 0", 0, "there is no size(int)"],
    ['"a" + 1 == b', 0, "there is no string + int"],
    ['"battery > 30"', 0, "never true or false"],
    ['has(labels["a"])', 0, '"my-key" in labels'],
    ["a.all(x)", 0, "list.all(x, x > 0)"],
    ['a.matches("(?=x)")', 10, "not an RE2 pattern"],
    ['a.matches("a{999}b{999}c{999}")', 10, "too large"],
    [`a.matches("${"a".repeat(513)}")`, 10, "512 characters"],
  ])("case %#", (source, position, advice) => {
    const { code, details, message } = refusalOf(source);
    expect({ code, details }).toEqual({ code: "invalid_predicate", details: { position } });
    expect(message).toContain(advice);
    expect(message.split("\n").at(-1)).toBe(`  ${" ".repeat(position)}^`);
  });

  test("the caret stays under the mistake in a long predicate with control characters", () => {
    const { message } = refusalOf(`${"a > 1 &&\r\n".repeat(50)}b == "\u001b[2J" && c @ 1`);
    const [, line, caret] = message.split("\n");
    expect(line[caret.indexOf("^")]).toBe("@");
    expect(line).not.toMatch(/\p{Cc}/u);
  });

  test.each([
    ["bytes", `a == "${"é".repeat(2048)}"`],
    ["brackets", `${"(".repeat(65)}a${")".repeat(65)}`],
    ["negations", `${"!".repeat(4000)}a`],
    ["operators", `${"a||".repeat(1000)}a`],
  ])("too many %s", (_what, source) => {
    expect(refusalOf(source).code).toBe("limit_exceeded");
  });

  test("a cached predicate still obeys the caller's limit", () => {
    expect(compile("battery > 30")).toBe(compile("battery > 30"));
    expect(refusalOf("battery > 30", { ...DEFAULT_LIMITS, whereBytes: 5 }).code).toBe("limit_exceeded");
  });

  test("the cache is bounded", () => {
    const first = compile("battery > -1");
    for (const at of range(300)) compile(`battery > ${at}`);
    expect(compile("battery > -1")).not.toBe(first);
  });
});

describe("bare names", () => {
  const ORDER = ["payload", "bindings", "labels", "status", "identity"];

  test.each(ORDER)("%s comes before those after it", (first) => {
    const { payload, bindings, ...parts } = Object.fromEntries(
      ORDER.slice(ORDER.indexOf(first)).map((name) => [name, { x: name }]),
    );
    expect(evaluate(`x == "${first}"`, { device: deviceWith(parts), bindings, payload })).toEqual({ matched: true });
  });

  test.each([null, false, 0, ""])("a field that holds %j hides later ones", (floor) => {
    expect(evaluate(`floor == ${JSON.stringify(floor)}`, { bindings: { floor } })).toEqual({ matched: true });
  });

  test("a field does not hide a variable", () => {
    expect(evaluate("status.battery == 75", { bindings: { status: 1 } })).toEqual({ matched: true });
  });

  test.each([
    ["payload.celsius > 30 && celsius > 30", { payload: { celsius: 31 } }],
    ["payload == 5 && battery == 75", { payload: 5 }],
    ["payload == null", { payload: null }],
    ["payload[0] == 1 && !has(length)", { payload: [1] }],
    ["payload == 12", { device: deviceWith({ status: { payload: 12 } }) }],
  ])("%s", (source, input) => {
    expect(evaluate(source, input)).toEqual({ matched: true });
  });
});

describe("a mask of seats", () => {
  const SOURCE = "mask[seat_row][seat_col] == 1 && battery > 30";
  const bindings = { mask: [range(2), [1, 0]] };
  const matching = (source, place, battery, seat = (number) => number) =>
    range(4).filter((at) => {
      const parts = { status: { battery } };
      parts[place] = { ...parts[place], seat_row: seat(at >> 1), seat_col: seat(at % 2) };
      return evaluate(source, { device: deviceWith(parts), bindings }).matched;
    });

  test.each(["status", "identity"])("picks the seats by numbers in %s", (place) => {
    expect(matching(SOURCE, place, 31)).toEqual([1, 2]);
    expect(matching(SOURCE, place, 30)).toEqual([]);
  });

  test("says what to write when the seat is a label, and that works", () => {
    const device = deviceWith({ labels: { seat_row: "0", seat_col: "1" }, status: { battery: 80 } });
    expect(evaluate(SOURCE, { device, bindings })).toEqual(failure("write int(seat_row)"));
    expect(matching("mask[int(seat_row)][int(seat_col)] == 1", "labels", 80, String)).toEqual([1, 2]);
  });

  test("converts bindings once for all devices, and only what is read", () => {
    const reads = { used: 0, unused: 0 };
    const counting = (name) => Object.defineProperty([], 0, { enumerable: true, get: () => ++reads[name] });
    const lazy = { used: counting("used"), unused: counting("unused") };
    for (const at of range(3)) {
      expect(evaluate("used[0] == 1", { device: deviceWith({ id: `d${at}` }), bindings: lazy }).matched).toBe(true);
    }
    expect(reads).toEqual({ used: 1, unused: 0 });
  });

  test("devices that share an identity object keep their own ids", () => {
    const identity = {};
    for (const id of ["a", "b"]) {
      expect(evaluate(`identity == {"device_id": "${id}"}`, { device: deviceWith({ id, identity }) }).matched).toBe(
        true,
      );
    }
  });
});

describe.each(["constructor", "__proto__", "prototype", "toString", "hasOwnProperty"])("the key %s", (key) => {
  test("is a field like any other", () => {
    const fields = parseExactJson(`{"${key}": "x", "inner": {"${key}": "x"}}`);
    const device = deviceWith({ labels: { [key]: "x" }, status: fields, identity: fields });
    for (const owner of ["labels", "status", "identity", "bindings", "payload", "inner", `{"${key}": "x"}`]) {
      const source = `${owner}.${key} == "x" && has(${owner}.${key}) && "${key}" in ${owner}`;
      expect(evaluate(source, { device, bindings: fields, payload: fields })).toEqual({ matched: true });
    }
  });

  test("is absent unless declared", () => {
    for (const owner of ["labels", "status", "identity", "bindings", "pose", "{}"]) {
      expect(evaluate(`has(${owner}.${key}) || "${key}" in ${owner}`)).toEqual({ matched: false });
      expect(evaluate(`${owner}.${key} != 1`)).toEqual(failure("has no field"));
    }
  });
});

describe("64-bit integers", () => {
  const bindings = parseExactJson(
    '{"odd": 9007199254740993, "max": 9223372036854775807, "min": -9223372036854775808, "unsigned": 18446744073709551615, "huge": 1e300}',
  );

  test.each([
    ["odd == 9007199254740993 && odd != 9007199254740992 && odd > 9007199254740992.0", { matched: true }],
    ["odd - 1 == 9007199254740992 && odd % 2 == 1", { matched: true }],
    ["max == 9223372036854775807 && min == -9223372036854775808", { matched: true }],
    ['unsigned > max && string(unsigned) == "18446744073709551615"', { matched: true }],
    ["type(huge) == double", { matched: true }],
    ["max + 1 > 0", failure("overflow")],
    ["-min > 0", failure("64-bit")],
    ["int(min) / -1 > 0", failure("64-bit")],
  ])("%s", (source, expected) => {
    expect(evaluate(source, { bindings })).toEqual(expected);
  });
});

describe("steps", () => {
  const bindings = {
    few: range(100),
    many: range(200_000),
    ids: [...range(30_000).map((at) => `d${at}`), "phone.7"],
    long: "a".repeat(400_000),
  };

  test.each([
    "few.all(a, few.all(b, few.all(c, true)))",
    "few.all(a, few.all(b, few.all(c, true))) || true",
    "few.exists(a, few.exists(b, few.exists(c, nothing)))",
    "-1 in many",
    "many == many",
    `size(["ab"]${".map(s, s + s)".repeat(40)}) == 1`,
    `size([[1]]${".map(s, s + s)".repeat(40)}) == 1`,
    `[[1]${".map(s, [s, s])".repeat(40)}].all(tree, tree == tree)`,
    'ids.join(long) == ""',
    'long.lastIndexOf(long.substring(200000) + "b") > 0',
    'long.matches("(a|b){500}c")',
    'few.all(a, timestamp(a).getHours("UTC") == 0)',
  ])("run out, the same way each time: %s", (source) => {
    expect(evaluate(source, { bindings })).toEqual(failure("more than 100000 steps"));
    expect(evaluate(source, { bindings })).toEqual(failure("more than 100000 steps"));
  });

  test.each([
    "few.all(a, few.all(b, a != -1))",
    "device_id in ids",
    "many[199999] == 199999 && size(many) == 200000 && many != null && type(many) == list",
    "many.exists(a, a == 3)",
    '!long.substring(399000).matches("^(a+)+b$")',
  ])("suffice, each time: %s", (source) => {
    for (let round = 0; round < 3; round++) expect(evaluate(source, { bindings })).toEqual({ matched: true });
  });
});

describe("any source", () => {
  const atom = fc.constantFrom(
    ..."battery temp floor fault charging pose readings modality status labels identity payload nothing x seen".split(
      " ",
    ),
    ...'0 1 -1 2.5 9223372036854775807 true null "" "a" [] {}'.split(" "),
  );
  const operator = fc.constantFrom(..."+ - * / % == != < >= in && ||".split(" "));
  const { expression } = fc.letrec((tie) => {
    const forms =
      "A?B:A !A -A A[B] A.x [A,B] {A:B} has(A.x) size(A) int(A) double(A) string(A) type(A) timestamp(A) dyn(A)";
    const methods =
      "all(x,B) exists_one(x,B) map(x,B) filter(x,B) matches(B) split(B) join(B) substring(B) getHours(B)";
    const form = fc.oneof(
      operator.map((name) => `A ${name} B`),
      fc.constantFrom(...forms.split(" "), ...methods.split(" ").map((method) => `A.${method}`)),
    );
    const compound = fc
      .tuple(form, tie("expression"), tie("expression"))
      .map(([text, a, b]) => text.replace(/\b[AB]\b/g, (name) => `(${name === "A" ? a : b})`));
    return { expression: fc.oneof({ maxDepth: 3 }, atom, compound, compound) };
  });
  const soup = fc
    .array(fc.oneof(atom, operator, fc.constantFrom(..."()[]{}.,:?!'\"\\\n")))
    .map((parts) => parts.join(""));

  test("gives a predicate or a FleetError, and a predicate gives a verdict", () => {
    const seen = new Set();
    const property = fc.property(fc.oneof(fc.string({ unit: "binary" }), soup, expression), (source) => {
      let predicate;
      try {
        predicate = compile(source);
      } catch (error) {
        expect(error).toBeInstanceOf(FleetError);
        expect(error.code).toBe("invalid_predicate");
        expect(error.details.position).toBeLessThanOrEqual([...source].length);
        expect(error.message.split("\n")).toHaveLength(3);
        seen.add("refused");
        return;
      }
      const { matched, error } = predicate.evaluate({ device: DEVICE });
      // Our reasons are sentences; an engine's own errors have no full stop.
      if (error !== undefined) expect([matched, error.at(-1)]).toEqual([false, "."]);
      seen.add(error === undefined ? matched : "error");
    });
    fc.assert(property, { seed: 7, numRuns: 3000 });
    expect(seen).toEqual(new Set(["refused", "error", true, false]));
  });
});
