// The four sources, through real processes: what they hold, what they say they cover, and what a token may see of them.
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { codeOf, useTokens } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { startPumps } from "./pumps.ts";

const fleet = useFleet({ dispatchers: 2 });
const tokenFor = useTokens(fleet);
const query = (options) => fleet.clients[0].query(options);
const rows = async (options) => (await query(options)).rows;
const cli = (args: string[], env = {}) =>
  runCli(args, { env: { FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token, ...env } });
const stored = (selector: string, count: number) =>
  until("the events are stored", async () => (await query({ from: "events", selector })).matched === count);

test("devices are ranked and grouped, and the offline ones are counted", async () => {
  const { all: selector, ids, unplug } = await startPumps(fleet);
  await unplug(5);
  const select = ["device_id", "status.hours", "online"];
  expect(await query({ from: "devices", selector, select, orderBy: ["status.hours desc"], limit: 2 })).toEqual({
    columns: select,
    rows: [
      [ids[5], 50, false],
      [ids[4], 40, true],
    ],
    ...{ matched: 6, skipped: 0, offline: 1, unanswered: 0, next_offset: 2 },
  });
  expect(
    await query({ from: "devices", selector, groupBy: "labels.line", where: "online && last_seen > now - 60" }),
  ).toMatchObject({
    columns: ["labels.line", "count()"],
    rows: [
      ["a", 3],
      ["b", 2],
    ],
    groups: 2,
    offline: 1,
  });
  const { status_keys } = await fleet.clients[1].discoverLabels();
  expect(status_keys).toEqual({
    hours: { type: "number", count: 5, min: 0, max: 40, mean: 20 },
    mode: { type: "string", count: 5, values: { run: 4, idle: 1 } },
  });
});

test("results have a row for each target and each offline device", async () => {
  const { all, ids, unplug } = await startPumps(fleet);
  await unplug(5);
  const { correlation_id: of } = await fleet.clients[1].invokeMany(`${all}.function(read)`);
  const select = ["labels.line", "count()", "avg(result.bar)"];
  expect(await query({ from: "results", of, groupBy: ["labels.line"], select })).toMatchObject({
    rows: [
      ["a", 3, 1],
      ["b", 3, 2],
    ],
    ...{ matched: 6, skipped: 2, offline: 1, unanswered: 1 },
  });
  expect(await rows({ from: "results", of: "last", where: "outcome != 'succeeded'" })).toEqual([
    [ids[4], "read", "failed", null, { code: "invoke_failed", message: "no sensor" }],
    [ids[5], "read", "offline", null, expect.objectContaining({ code: "device_offline" })],
  ]);
  expect(await query({ from: "results", of, selector: "device(line:a)", select: "count()" })).toMatchObject({
    ...{ rows: [[3]], offline: 0, unanswered: 1 },
  });
});

test("results that are stored apart, pending targets and more than 100 offline devices all have their rows", async () => {
  const functions = { dump: rpc({ handler: () => ({ size: 7, log: "x".repeat(100_000) }) }) };
  const gone = await Promise.all(
    Array.from({ length: 105 }, (_, n) => fleet.device({ id: `big-gone-${n}`, functions })),
  );
  await Promise.all(gone.map((device) => device.stop()));
  await until("they are offline", async () => (await fleet.clients[0].discover("device(big-*)")).matched === 0);
  await fleet.device({ id: "big-1", functions });
  await fleet.device({ id: "big-2", functions: { dump: rpc({ handler: () => new Promise(() => {}) }) } });
  const { correlation_id: of } = await fleet.clients[0].broadcast("device(big-*).function(dump)");
  await fleet.clients[0].awaitReplies(of, { until: 1 });
  expect(
    await query({ from: "results", of, groupBy: "outcome", select: "outcome, count(), sum(result.size)" }),
  ).toMatchObject({
    rows: [
      ["offline", 105, null],
      ["pending", 1, null],
      ["succeeded", 1, 7],
    ],
    ...{ offline: 105, unanswered: 1, warnings: [expect.stringContaining("1 targets are pending")] },
  });
});

test("events are counted over a period, and built-in ones only where they are named", async () => {
  const { all: selector, ids, devices } = await startPumps(fleet);
  for (const litres of [1, 2, 6]) devices[1].emit("leak", { litres });
  devices[2].emit("start", {});
  await stored(selector, 4);
  const asked = { from: "events", selector, since: "1h" };
  expect(await rows({ ...asked, groupBy: ["device_id", "event"], orderBy: "count() desc" })).toEqual([
    [ids[1], "leak", 3],
    [ids[2], "start", 1],
  ]);
  const leaks = { ...asked, selector: `${selector}.event(leak)` };
  expect(await rows({ ...leaks, select: "payload.litres, status.hours" })).toEqual([
    [6, 10],
    [2, 10],
    [1, 10],
  ]);
  expect(await query({ ...leaks, select: "max(ts)", until: "30m" })).toMatchObject({
    matched: 0,
    time_columns: ["max(ts)"],
  });
  expect(await rows({ ...asked, where: "event == 'device_online'", select: "count()" })).toEqual([[6]]);
  expect(await query(asked)).not.toHaveProperty("kept_since");
  const { kept_since, since } = await query({ ...asked, since: "3d" });
  expect(kept_since - since).toBeCloseTo(2 * 86_400, -1);
});

test("the history has single calls and operations, with who, what and why, and no secret", async () => {
  const { all, ids, unplug } = await startPumps(fleet);
  const { client } = await tokenFor("planner", { role: "agent" }, 1);
  await unplug(5);
  const { correlation_id } = await fleet.clients[0].invokeMany(`${all}.function(read)`);
  await client.invoke(`device(${ids[0]}).function(vent)`, { seconds: 3 }, { llmReasoning: "too much pressure" });
  await client.invoke(`device(${ids[1]}).function(join)`, { ssid: "plant", key: "hunter2" });
  await client.invoke(`device(${ids[1]}).function(join)`, { ssid: "plant", kye: "hunter2" });
  await client.invokeMany(`${all}.function(vent)`, {}, { dryRun: true });

  expect(await rows({ from: "calls", selector: `device(${ids[0]})` })).toEqual([
    [
      expect.any(Number),
      "planner",
      `device(${ids[0]}).function(vent)`,
      "vent",
      { seconds: 3 },
      "too much pressure",
      { succeeded: 1 },
      null,
    ],
    [
      expect.any(Number),
      "admin",
      `${all}.function(read)`,
      "read",
      {},
      null,
      { succeeded: 4, failed: 1, offline: 1 },
      correlation_id,
    ],
  ]);
  expect(await rows({ from: "calls", selector: `${all}.function(join)`, select: "params" })).toEqual([
    [{ ssid: "plant" }],
    [{ ssid: "plant" }],
  ]);
  const troubled = { from: "calls", selector: all, where: "counts.failed > 0", select: "correlation_id" };
  expect(await query(troubled)).toMatchObject({ rows: [[correlation_id]], skipped: 0 });
});

test("a call is found by a target far down its list", async () => {
  const functions = { ping: rpc({ handler: () => 1 }) };
  await Promise.all(Array.from({ length: 30 }, (_, n) => fleet.device({ id: `far-${10 + n}`, functions })));
  await fleet.clients[0].invokeMany("device(far-*).function(ping)");
  await fleet.clients[0].invokeMany("device(far-[123][0-8]).function(ping)");
  expect(await rows({ from: "calls", selector: "device(far-39)", select: "targets" })).toEqual([[30]]);
});

test("a token's grants bound every source", async () => {
  const { all, ids, devices } = await startPumps(fleet);
  const narrow = (await tokenFor("line-a", { role: "agent", allow: [all.replace(")", ", line:a)")] })).client;
  const caller = (await tokenFor("reads", { role: "agent", allow: [`${all}.function(read)`] })).client;
  const viewer = (await tokenFor("viewer", { role: "viewer" })).client;
  const stranger = (await tokenFor("other", { role: "admin", tenant: "other" })).client;
  devices.forEach((device) => device.emit("leak", { litres: 1 }));
  await stored(all, 6);
  const { correlation_id: of } = await fleet.clients[0].invokeMany(
    `${all}.function(vent)`,
    { a: 1 },
    { llmReasoning: "why" },
  );
  await narrow.invokeMany("function(read)");
  const total = async (client, from, more = {}) =>
    (await client.query({ from, select: "count()", ...more })).rows[0][0];

  expect(await narrow.query({ from: "devices", select: "count(), max(hours)" })).toMatchObject({
    rows: [[3, 40]],
    offline: 0,
  });
  expect((await narrow.discoverLabels()).status_keys.hours).toMatchObject({ count: 3, max: 40 });
  expect([await total(narrow, "events"), await total(caller, "events")]).toEqual([3, 0]);
  expect(await total(narrow, "results", { of: "last" })).toBe(3);
  expect(await codeOf(total(narrow, "results", { of }))).toBe("not_found");
  expect(await narrow.query({ from: "calls", select: "caller" })).toMatchObject({
    rows: [["line-a"]],
    warnings: [expect.stringContaining("only its own calls")],
  });
  expect((await narrow.query({ from: "devices", selector: `device(${ids[1]})` })).hint).not.toContain(ids[1]);

  const vents = { from: "calls", selector: `${all}.function(vent)` } as const;
  expect((await viewer.query(vents)).rows[0].slice(3, 6)).toEqual(["vent", null, null]);
  expect(await viewer.query({ ...vents, where: "params.a == 1" })).toMatchObject({ matched: 0, skipped: 1 });
  for (const from of ["devices", "events", "calls"]) expect(await total(stranger, from)).toBe(0);
  expect(await codeOf(total(stranger, "results", { of }))).toBe("not_found");
});

test.each([
  [{ from: "results" }, 'needs of: the correlation id of an operation, or "last"'],
  [{ from: "devices", of: "last" }, "of goes with results"],
  [{ from: "devices", since: "1h" }, "last_seen > now - 3600"],
  [{ from: "events", selector: "function(read)" }, "Use device(…), event(…) or both"],
  [{ from: "events", since: "a while" }, "is not a time"],
  [{ from: "devices", group_by: ["x"] }, 'no option "group_by"'],
])("%j is refused with its fix", async (options, fix) => {
  await expect(query(options)).rejects.toThrow(fix);
});

test("the CLI prints a table, JSON and CSV, in which a device's text stays text", async () => {
  await fleet.device({ id: "sheet-1", status: { note: '=HYPERLINK("x")', level: -2.5 } });
  await fleet.device({ id: "sheet-2", status: { note: "red\x1b[31m" } });
  const args = ["query", "devices", "device(sheet-*)", "--select", "device_id, note", "--select", "level as L"];
  expect(JSON.parse((await cli(args)).stdout)).toMatchObject({ columns: ["device_id", "note", "L"], skipped: 1 });
  const { stdout: table } = await cli(args, { FLEETCALL_OUTPUT: "text" });
  expect(table).toMatch(
    /sheet-2 +red\\u001b\[31m +-\n\n2 rows matched; 1 skipped\.\nSkipped sheet-2: There is no level/,
  );
  const csv = await cli([...args, "--csv", "--limit", "1"]);
  expect(csv).toMatchObject({ code: 0, stdout: `device_id,note,L\nsheet-1,"'=HYPERLINK(""x"")",-2.5\n` });
  const mistake = await cli(["query", "devices", "device(sheet-*)", "--select", "avg(status.levle)", "--csv"]);
  expect(mistake).toMatchObject({ code: 4, stderr: expect.stringContaining("Did you mean status.level?") });
  expect(await cli(["query", "results", "--csv"])).toMatchObject({ code: 1, stdout: "" });
});

test("--csv reads every page", async () => {
  const { devices, all } = await startPumps(fleet);
  for (let n = 0; n < 2500; n++) {
    devices[n % 6].emit("leak", { n });
    if (n % 500 === 499) await stored(all, n + 1);
  }
  const { stdout } = await cli(["query", "events", all, "--since", "1h", "--select", "payload.n", "--csv"]);
  const numbers = stdout.trim().split("\n").slice(1).map(Number);
  expect(numbers.sort((a, b) => a - b)).toEqual(Array.from({ length: 2500 }, (_, n) => n));
});

test("a period that was trimmed says so", async () => {
  const { all: selector, devices } = await startPumps(fleet);
  await fleet.clients[0].invokeMany(`${selector}.function(vent)`);
  await fleet.clients[0].storage.trim("events", { olderThanMs: 0 });
  devices[0].emit("leak", {});
  await stored(selector, 1);
  const { kept_since, since, warnings } = await query({ from: "events", selector, since: "1h" });
  expect(kept_since - since).toBeGreaterThan(3500);
  expect(warnings[0]).toContain("are not stored, so this leaves them out");
});
