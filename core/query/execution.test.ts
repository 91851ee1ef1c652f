import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import { DEFAULT_LIMITS } from "../limits.ts";
import { Execution } from "./execution.ts";
import { planQuery } from "./plan.ts";
import { DeviceRow, EventRow, ResultRow } from "./rows.ts";
import { readSource } from "./sources.ts";

const device = (id, status, labels = {}) => ({ id, status, identity: {}, labels: new Map(Object.entries(labels)) });
const LIVE = { online: true, lastSeenAtMs: 5000 };
const rowsOf = (statuses) => statuses.map((status, at) => new DeviceRow(device(`d${1000 + at}`, status), LIVE));

async function ask(rows, { from = "devices", offset = 0, limit = 1000, limits = {}, bindings = {}, ...query }) {
  const text = { select: [], groupBy: [], orderBy: [], ...query };
  const plan = planQuery(readSource(from), text, bindings, DEFAULT_LIMITS);
  const execution = new Execution(plan, { offset, limit }, { ...DEFAULT_LIMITS, ...limits });
  for (const row of rows) execution.add(row);
  return { columns: plan.columns.map(({ name }) => name), ...(await execution.finish({ pause: () => undefined })) };
}

describe("against a naive engine", () => {
  const FIELDS = ["a", "b", "c"];
  const value = fc.oneof(
    { weight: 4, arbitrary: fc.integer({ min: -3, max: 6 }) },
    { weight: 2, arbitrary: fc.integer({ min: -20, max: 20 }).map((quarters) => quarters / 4) },
    fc.constantFrom("x", "y", "3", "", "é", true, false, null),
    fc.constantFrom([1], [1, "x"]),
  );
  const statuses = fc.array(fc.record({ a: value, b: value, c: value }, { requiredKeys: [] }), {
    maxLength: 200,
    size: "max",
  });
  const field = fc.constantFrom(...FIELDS);
  const filter = fc.option(fc.record({ field, above: fc.integer({ min: -2, max: 4 }) }), { nil: undefined });
  const page = fc.record({ offset: fc.nat(6), limit: fc.integer({ min: 1, max: 12 }) });

  const isNumber = (each) => typeof each === "number";
  const kindOf = (each) => (each === null ? 4 : ({ number: 0, string: 1, boolean: 2 }[typeof each] ?? 3));
  function compare(a, b, descending) {
    if (kindOf(a) !== kindOf(b)) return kindOf(a) - kindOf(b);
    const [first, second] = [a, b].map((each) => (Array.isArray(each) ? JSON.stringify(each) : each));
    return (first < second ? -1 : first > second ? 1 : 0) * (descending ? -1 : 1);
  }
  const total = (values) => values.reduce((sum, each) => sum + each, 0);
  const extreme = (descending) => (values) =>
    values.some(isNumber) ? [isNumber, descending] : [(each) => typeof each === "string", descending];
  /** Each gives a test of the values that it uses, and its result over those. */
  const NAIVE = {
    count: () => [(each) => each !== undefined, (used) => used.filter((each) => each !== null).length],
    sum: () => [isNumber, (used) => (used.length ? total(used) : null)],
    avg: () => [isNumber, (used) => (used.length ? total(used) / used.length : null)],
    median: () => [
      isNumber,
      (used) => {
        const sorted = used.toSorted((a, b) => a - b);
        return used.length ? (sorted[(used.length - 1) >> 1] + sorted[used.length >> 1]) / 2 : null;
      },
    ],
    ...Object.fromEntries(
      ["min", "max"].map((name) => [
        name,
        (values) => {
          const [uses, descending] = extreme(name === "max")(values);
          return [uses, (used) => used.toSorted((a, b) => compare(a, b, descending))[0] ?? null];
        },
      ]),
    ),
  };

  function filtered(all, where) {
    const skipped = new Set(where ? all.filter((status) => !isNumber(status[where.field])) : []);
    const passed = all.filter((status) => !where || (!skipped.has(status) && status[where.field] > where.above));
    return { skipped, passed, where: where && `status.${where.field} > ${where.above}` };
  }

  function expectPage(answer, rows, { offset, limit }) {
    expect(answer.rows).toEqual(rows.slice(offset, offset + limit));
    expect(answer.nextOffset).toBe(offset + limit < rows.length ? offset + limit : undefined);
  }

  test("rows are filtered, sorted and paged alike", async () => {
    const orders = fc.array(fc.record({ field, descending: fc.boolean() }), { maxLength: 2 });
    const property = fc.asyncProperty(
      statuses,
      filter,
      orders,
      field,
      page,
      async (all, when, order, shown, paging) => {
        const { skipped, passed, where } = filtered(all, when);
        for (const status of passed)
          if ([shown, ...order.map((each) => each.field)].some((name) => !(name in status))) skipped.add(status);
        const sorted = passed.toSorted((a, b) =>
          order.reduce((found, by) => found || compare(a[by.field] ?? null, b[by.field] ?? null, by.descending), 0),
        );
        const answer = await ask(rowsOf(all), {
          where,
          select: ["device_id", `status.${shown}`],
          orderBy: order.map((by) => `${by.field} ${by.descending ? "desc" : "asc"}`),
          ...paging,
        });
        const expected = sorted.map((status) => [`d${1000 + all.indexOf(status)}`, status[shown] ?? null]);
        expectPage(answer, expected, paging);
        expect(answer).toMatchObject({ matched: passed.length, skipped: skipped.size });
      },
    );
    await fc.assert(property, { seed: 18, numRuns: 200 });
  });

  test("groups and aggregates are alike", async () => {
    const aggregates = fc.array(fc.tuple(fc.constantFrom(...Object.keys(NAIVE)), field), {
      minLength: 1,
      maxLength: 3,
    });
    const keys = fc.uniqueArray(field, { maxLength: 2 });
    const inputs = [statuses, filter, keys, aggregates, fc.boolean(), page];
    const property = fc.asyncProperty(...inputs, async (all, when, by, wanted, descending, paging) => {
      const { skipped, passed, where } = filtered(all, when);
      const groups = new Map(by.length === 0 ? [["[]", []]] : []);
      for (const status of passed) {
        if (by.some((name) => !(name in status))) skipped.add(status);
        const key = JSON.stringify(by.map((name) => status[name] ?? null));
        groups.set(key, [...(groups.get(key) ?? []), status]);
      }
      const rows = Array.from(groups, ([key, members]) => {
        const results = wanted.map(([name, from]) => {
          const [uses, result] = NAIVE[name](members.map((status) => status[from]));
          for (const status of members) if (!uses(status[from])) skipped.add(status);
          return result(members.map((status) => status[from]).filter(uses));
        });
        return [results[0], ...JSON.parse(key), members.length, ...results.slice(1)];
      });
      rows.sort((a, b) =>
        by.reduce((found, _, at) => found || compare(a[at + 1], b[at + 1]), compare(a[0], b[0], descending)),
      );
      const [first, ...others] = wanted.map(([name, from]) => `${name}(status.${from})`);
      const groupBy = by.map((name) => `status.${name}`);
      const answer = await ask(rowsOf(all), {
        where,
        select: [`${first} as first`, ...groupBy, "count()", ...others],
        groupBy,
        orderBy: [descending ? "first desc" : "first"],
        ...paging,
      });
      expectPage(answer, rows, paging);
      expect(answer).toMatchObject({ matched: passed.length, skipped: skipped.size });
      expect(answer.sampleError === undefined).toBe(skipped.size === 0);
    });
    await fc.assert(property, { seed: 18, numRuns: 300 });
  });
});

const PUMPS = [
  new DeviceRow(device("p1", { hours: 10, bar: 0.1 }, { line: "a", floor: "3" }), LIVE),
  new DeviceRow(device("p2", { hours: 30, bar: 0.2 }, { line: "a", floor: "3" }), LIVE),
  new DeviceRow(device("p3", { hours: 25, bar: 0.3 }, { line: "b", floor: "4" }), LIVE),
];

test.each([
  [{ select: ["COUNT(*)", "Mean(hours)", "count(DISTINCT labels.line)"] }, [[3, 65 / 3, 2]]],
  [
    { select: ["labels.line, count( * ) AS n"], groupBy: ["1"], orderBy: ["n ASC"] },
    [
      ["b", 1],
      ["a", 2],
    ],
  ],
  [
    { groupBy: ["labels.line"], orderBy: ["count DESC NULLS LAST"] },
    [
      ["a", 2],
      ["b", 1],
    ],
  ],
  [
    { select: ["line", "sum(hours)"], groupBy: ["labels.line as line"], orderBy: ["2"] },
    [
      ["b", 25],
      ["a", 40],
    ],
  ],
  [{ select: ["device_id"], where: "line = 'a' AND hours <> 10 OR device_id = 'x = and'" }, [["p2"]]],
  [{ select: ["max(hours) - min(hours)", "round(avg(hours), 1)", "sum(hours > 20)"] }, [[20, 21.7, 2]]],
  [{ select: ["percentile(hours, 75)", "percentile(hours, 0.75)", "percentile(hours, 100)"] }, [[27.5, 27.5, 30]]],
  [
    { groupBy: ["bucket(hours, 20)"] },
    [
      [0, 1],
      [20, 2],
    ],
  ],
  [{ select: ["bucket(bar, 0.1)"] }, [[0.1], [0.2], [0.3]]],
  [{ select: ["count() * factor"], bindings: { factor: 2 } }, [[6]]],
  [{ select: ["count()", "avg(hours)"], where: "false" }, [[0, null]]],
])("%j", async (query, rows) => {
  expect(await ask(PUMPS, query)).toMatchObject({ rows, skipped: 0 });
});

test("whole numbers stay exact", async () => {
  const rows = rowsOf([{ n: 2n ** 62n + 1n }, { n: 2n ** 62n + 2n }]);
  expect((await ask(rows, { select: ["sum(n)", "max(n)"] })).rows).toEqual([[2n ** 63n + 3n, 2n ** 62n + 2n]]);
});

test.each([
  [{ select: ["device_id", "count()"] }, "device_id is neither grouped nor aggregated"],
  [{ select: ["status.arm.angle"], groupBy: ["labels.line"] }, "Add status.arm.angle to group_by"],
  [{ select: ["has(status.hours)"], groupBy: ["status"] }, "neither grouped nor aggregated"],
  [{ groupBy: ["line"], orderBy: ["hours desc"] }, "as in max(hours)"],
  [{ where: "count() > 3" }, "only in select and order_by"],
  [{ select: ["avg(max(hours))"] }, "not inside another"],
  [{ select: ["count(hours > 3)"] }, "Write sum(hours > 3)"],
  [{ select: ["averag(hours)"] }, "Did you mean average?"],
  [{ select: ["percentile(hours)"] }, "as in percentile(result.ms, 95)"],
  [{ select: ["hours +"] }, "Bad select at position 7"],
  [{ select: ["DISTINCT labels.line"] }, 'Use group_by "labels.line"'],
  [{ where: "device_id LIKE 'p%'" }, "startsWith"],
  [{ orderBy: ["9"] }, "names no column"],
  [{ from: "devcies" }, "Did you mean devices?"],
  [{ from: "calls", where: "device_id == 'a'" }, "give a selector"],
  [{ from: "calls", where: "function = = 1" }, "function == == 1"],
  [{ groupBy: ["device_id"], limits: { queryGroups: 2 } }, "The limit for one query is 2 groups. Group by"],
  [{ groupBy: ["device_id"], limits: { queryBytes: 500 } }, "500 bytes. Group by less"],
  [{ offset: 100, limits: { queryBytes: 200 } }, "lower the offset"],
])("%j is refused with its fix", async (query, fix) => {
  await expect(ask(PUMPS, query)).rejects.toThrow(fix);
});

test.each([
  [{ select: ["avg(status.huors)"] }, "No row has status.huors. Did you mean status.hours?"],
  [{ groupBy: ["status.line"] }, "No row has status.line. Did you mean labels.line?"],
  [{ where: "hours > 20 && lien == 'a'" }, "No row has lien. Did you mean labels.line?"],
  [{ orderBy: ["status.weight"] }, "No row has status.weight. There are status.hours, status.bar."],
  [
    { where: "outcome == 'failed'" },
    "No row has outcome. outcome is a field of results, and this query reads devices.",
  ],
  [{ where: "line == idle" }, 'No row has idle. If it is text, put it in quotes, as in line == "idle".'],
  [{ where: "line != lab-A" }, 'No row has lab. If it is text, put it in quotes, as in line != "lab-A".'],
  [{ where: "hours == hours - wear" }, expect.not.stringContaining("quotes")],
  [{ select: ["avg(floor)"] }, undefined],
])("%j gets the hint %s", async (query, hint) => {
  const answer = await ask(PUMPS, query);
  expect(answer.hint).toEqual(hint);
  expect(answer.sampleError).toMatch(/^p\d: /);
});

test.each([
  ['state == "offline"', "d1000: There is no state"],
  ['status.state == "offline"', "d1000: status has no field"],
  ['fw == "2.10"', "d1101: fw is the number 2.1"],
  ['status.fw == "2.10"', "d1101: status.fw is the number 2.1"],
])("%s, on a field that one row of many has, gets no hint and the error %s", async (where, error) => {
  const statuses = Array.from({ length: 200 }, (_, at) => (at === 101 ? { state: "idle", fw: 2.1 } : {}));
  const answer = await ask(rowsOf(statuses), { where });
  expect(answer).toMatchObject({ hint: undefined, sampleError: expect.stringContaining(error) });
});

test("a target without a result lends neither its status nor its silence to the others", async () => {
  const target = { function: "read", outcome: "succeeded", resultJson: '{"bar": 2}', error: undefined };
  const rows = [
    new ResultRow(device("a", { bar: 100 }), LIVE, { ...target, outcome: "offline", resultJson: undefined }),
    new ResultRow(device("b", { bar: 100 }), LIVE, target),
    new ResultRow(device("c", {}), LIVE, { ...target, resultJson: '{"bar": "n/a"}' }),
  ];
  expect(
    await ask(rows, { from: "results", select: ["avg(bar)", "sum(has(error))"], where: "function == 'read'" }),
  ).toMatchObject({
    rows: [[2, 0]],
    skipped: 2,
    sampleError: expect.stringMatching(/^c: avg needs numbers, but bar is the text "n\/a"/),
  });
});

test.each(["results", "events"])("in %s, a bare name never means the status", async (from) => {
  const rows = ['{"bar": 2}', '{"fault": 1}'].map((json, at) => {
    const pump = device(`p${at}`, { bar: 100, least: 50 }, { line: "a" });
    return from === "events"
      ? new EventRow(pump, LIVE, { name: "read", payloadJson: json }, 1000)
      : new ResultRow(pump, LIVE, { function: "read", outcome: "succeeded", resultJson: json, error: undefined });
  });
  const select = ["avg(bar)", "avg(status.bar)", "sum(bar > least)"];
  expect(await ask(rows, { from, select, where: "line == 'a'", bindings: { least: 1 } })).toMatchObject({
    rows: [[2, 100, 1]],
    skipped: 1,
    sampleError: expect.stringMatching(/^p1: There is no bar in the (result|payload)\. .* write status\.bar\.$/),
  });
});

test("the sum of a boolean field says how to count it", async () => {
  const answer = await ask(rowsOf([{ ok: true }, { ok: false }]), { select: ["sum(ok)", "sum(ok == true)"] });
  expect(answer).toMatchObject({ rows: [[null, 1]], sampleError: expect.stringContaining("write sum(ok == true)") });
});

test("pages of large rows are short, and together have every row once", async () => {
  const rows = rowsOf(Array.from({ length: 40 }, (_, at) => ({ at: (at * 7) % 40, log: "x".repeat(300_000) })));
  const seen = [];
  for (let offset = 0; offset !== undefined;) {
    const answer = await ask(rows, { select: ["at", "log"], orderBy: ["at desc"], offset });
    expect(answer.rows.length).toBeLessThan(9);
    seen.push(...answer.rows.map(([at]) => at));
    offset = answer.nextOffset;
  }
  expect(seen).toEqual(Array.from({ length: 40 }, (_, at) => 39 - at));
});
