import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "@jest/globals";
import { readHome } from "../../client/endpoint/home.ts";
import { startRobots } from "../support/cli-fleet.ts";
import { runCli, startCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";

const ESTOP = "function(estop)";
const ECHO = "device(r.1).function(echo)";
const IDS = ["r.1", "r.2", "r.3"];
/** Node cannot open a terminal by itself, so the command is told that its pipes are one. */
const TERMINAL = {
  NODE_OPTIONS: "--import=data:text/javascript,process.stdout.isTTY=process.stderr.isTTY=true",
  TERM: "xterm",
};

let env, fleet, status;
// Declared first so that it runs before the folders are deleted.
afterAll(async () => {
  await fleet?.stop();
  await runCli(["down"], { env });
});
const folder = scratchFolders();

beforeAll(async () => {
  env = { FLEETCALL_HOME: folder() };
  status = (await fleetcall("up", "--detach", "--port", "0")).json;
  fleet = await startRobots(readHome(env.FLEETCALL_HOME));
});
beforeEach(() => void (fleet.calls.length = 0));

async function fleetcall(...args: string[]) {
  const result = await runCli(args, { env });
  return { ...result, json: result.stdout === "" ? undefined : JSON.parse(result.stdout) };
}

const idsOf = (rows) => rows.map((row) => row.device_id);
const linesOf = (stdout: string) =>
  stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

async function until(holds: () => boolean) {
  while (!holds()) await sleep(10);
}

let first;

test("the id from broadcast, piped to await, gives every reply", async () => {
  const started = await fleetcall("broadcast", ESTOP);
  expect(started).toMatchObject({ code: 0, json: { candidates: 3, offline: 0, function: "estop" } });
  const id = started.json.correlation_id;
  const { code, json, stderr } = await fleetcall("await", id);
  expect(code).toBe(0);
  expect(json).toMatchObject(IDS.map((stopped) => ({ device_id: stopped, success: true, result: { stopped } })));
  expect(stderr).toContain("3 targets, 3 succeeded");
  first = { id, replies: json, at: Date.now() };
});

describe("finding", () => {
  test("discover narrows, pages, and exits 4 with a hint", async () => {
    const page = await fleetcall(
      "discover",
      "device(*)",
      "--where",
      "battery > least",
      "--bindings",
      '{"least":20}',
      "--offset",
      "1",
      "--limit",
      "1",
    );
    expect(page).toMatchObject({ code: 0, json: { matched: 2, results: [{ device_id: "r.3" }] } });
    const none = await fleetcall("discover", "device(categry:robot)");
    expect(none).toMatchObject({ code: 4, json: { matched: 0, hint: expect.stringContaining("category") } });
  });

  test("discover-labels and device show", async () => {
    expect((await fleetcall("discover-labels", "--key", "device.category")).json.values).toEqual({ robot: 3 });
    expect((await fleetcall("device", "show", "r.2")).json).toMatchObject({ online: true, status: { battery: 50 } });
  });
});

describe("params", () => {
  test("--param keeps text where the schema says string", async () => {
    const pairs = ["zip=90210", "version=1.10", "count=2"].flatMap((pair) => ["--param", pair]);
    const { json } = await fleetcall("invoke", "device(r.1).function(ship)", ...pairs, "--reason", "a test");
    expect(json.result).toEqual({ zip: "90210", version: "1.10", count: 2 });
  });

  test("come from a UTF-16 file or stdin, with 64-bit integers digit for digit", async () => {
    const path = join(folder(), "params.json");
    writeFileSync(path, '\uFEFF{\r\n"n": 18446744073709551615,\r\n"s": "é"}\r\n', "utf16le");
    const fromFile = await fleetcall("invoke", ECHO, "--params", `@${path}`, "--param", "q=a=b");
    expect(fromFile.stdout).toContain('"result":{"n":18446744073709551615,"s":"é","q":"a=b"}');
    const piped = await runCli(["invoke", ECHO, "--params", "-"], { env, stdin: '{"n":-9007199254740993}' });
    expect(piped.stdout).toContain('"result":{"n":-9007199254740993}');
  });

  test("a call goes out while the registry does not answer", async () => {
    const { pid } = status.processes.find(({ role }) => role === "registry");
    process.kill(pid, "SIGSTOP");
    const call = await fleetcall("invoke-many", ESTOP, "--param", "hard=true").finally(() =>
      process.kill(pid, "SIGCONT"),
    );
    expect(call).toMatchObject({ code: 0, json: { succeeded: 3 }, stderr: expect.stringContaining("sent as JSON") });
  });
});

describe("calling", () => {
  test("a failed invoke exits 1, and fallback moves on", async () => {
    const failed = await fleetcall("invoke", "device(r.1).function(grip)");
    expect(failed).toMatchObject({ code: 1, json: { outcome: "failed", error: { message: "jammed\x1b[2J" } } });
    expect(failed.stderr).toContain("jammed\\u001b[2J");
    const next = await fleetcall("invoke-device-with-fallback", "r.1,r.3,r.2", "grip");
    expect(next).toMatchObject({ code: 0, json: { device_id: "r.3", failed_devices: [{ device_id: "r.1" }] } });
  });

  test("invoke-many accounts for every target and exits 3", async () => {
    const { code, json } = await fleetcall("invoke-many", "function(grip)", "--where", "battery < 60");
    expect([code, json.counts]).toEqual([3, { succeeded: 1, failed: 1, declined: 1 }]);
  });

  test("--dry-run sends nothing", async () => {
    const { code, json } = await fleetcall("broadcast", ESTOP, "--dry-run", "--wait");
    expect([code, idsOf(json.targets), fleet.calls]).toEqual([0, IDS, []]);
  });

  test("broadcast --wait outlasts the firing time, and its replies can be streamed", async () => {
    const { code, json } = await fleetcall("broadcast", ESTOP, "--fire-in", "200ms", "--on-late", "fire", "--wait");
    expect([code, json.done, idsOf(json.replies)]).toEqual([0, true, IDS]);
    const streamed = await runCli(["subscribe", `correlation:${json.correlation_id}`], { env });
    expect([streamed.code, idsOf(linesOf(streamed.stdout)).sort()]).toEqual([0, IDS]);
  });

  test("Ctrl-C leaves the operation running, and says how to await and cancel it", async () => {
    const waiting = startCli(["invoke-many", "function(hang)"], { env: { ...env, ...TERMINAL } });
    await waiting.printed("stderr", /0\/3 {2}3 pending/);
    await until(() => fleet.calls.length === 3);
    waiting.child.kill("SIGINT");
    const { code, stderr } = await waiting.ended;
    const id = /fleetcall cancel (\S+)/.exec(stderr)![1];
    expect([code, stderr]).toEqual([130, expect.stringContaining(`fleetcall await ${id}`)]);
    expect(await fleetcall("await", id, "--timeout", "0")).toMatchObject({ code: 4, json: [] });
    expect((await fleetcall("operations", "--limit", "1")).json.operations).toMatchObject([{ correlation_id: id }]);
    expect(await fleetcall("cancel", id)).toMatchObject({ code: 0, json: { cancelled: true } });
    expect(await fleetcall("await", id, "--full")).toMatchObject({
      code: 3,
      json: { done: true, counts: { failed: 3 } },
    });
  });
});

test("subscribe says when it is ready, reads on from a cursor, and exits 4 on silence", async () => {
  const live = startCli(["subscribe", "event(bump)", "--until", "2", "--where", "payload.n > 1"], { env });
  await live.printed("stderr", /Ready/);
  for (const n of [1, 2, 3]) await fleet.robots[0].emit("bump", { n });
  const { code, stdout } = await live.ended;
  const events = linesOf(stdout);
  expect([code, events.map(({ payload }) => payload.n)]).toEqual([0, [2, 3]]);
  const rest = await fleetcall("subscribe", "event(bump)", "--since", events[0].cursor, "--timeout", "0");
  expect(rest).toMatchObject({ code: 0, json: { payload: { n: 3 }, ts: events[1].ts } });
  expect(await fleetcall("subscribe", "event(bump)", "--timeout", "50ms")).toMatchObject({ code: 4, stdout: "" });
});

describe("output", () => {
  test("a terminal gets a table, in colour unless NO_COLOR is set", async () => {
    const onTerminal = (NO_COLOR, ...flags) =>
      runCli(["invoke-many", "function(grip)", ...flags], { env: { ...env, ...TERMINAL, NO_COLOR } });
    expect((await onTerminal("")).stdout).toContain("\x1b[32msucceeded");
    const { stdout } = await onTerminal("1");
    expect(stdout).toMatch(/^r\.2 +grip +succeeded +"held"$/m);
    expect(stdout).not.toContain("\x1b");
    expect(JSON.parse((await onTerminal("", "--json")).stdout).succeeded).toBe(2);
  });

  test("a large result arrives whole, and a reader that leaves early is no error", async () => {
    const { json } = await fleetcall("invoke-many", "function(dump)");
    expect(json.results.map(({ result }) => result.length)).toEqual([1e6, 1e6, 1e6]);
    const cut = startCli(["invoke-many", "function(dump)"], { env });
    await once(cut.child.stdout!, "data");
    cut.child.stdout!.destroy();
    expect(await cut.ended).toMatchObject({ code: 0, stderr: "" });
  });

  test("--version and --help", async () => {
    const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
    expect(await runCli(["--version"])).toEqual({ code: 0, stdout: `${version}\n`, stderr: "" });
    expect(await runCli(["--help"])).toMatchObject({ code: 0, stdout: expect.stringMatching(/demo[^]*invoke-many/) });
  });
});

describe("bad input gets one message, and no device gets a call", () => {
  async function refused(args: string[], code: number, advice: string) {
    const result = await fleetcall(...args);
    expect([result.code, result.stderr]).toEqual([code, expect.stringContaining(advice)]);
    expect(result.stderr.match(/^error:/gm)).toHaveLength(1);
    expect(result.stderr).not.toMatch(/^\s+at /m);
    expect(fleet.calls).toEqual([]);
    return result.json;
  }

  test.each([
    [["brodcast"], "Did you mean broadcast?"],
    [["broadcast", ESTOP, "--wehre", "true"], "Did you mean --where?"],
    [["broadcast", ESTOP, "--where", "false", "--where", "true"], "only once"],
    [["broadcast", ESTOP, "--where", ""], "It is empty"],
    [["broadcast", ESTOP, "--params", "{on: true}"], "not valid JSON"],
    [["broadcast", ESTOP, "--params", "-"], "is empty"],
    [["broadcast", ESTOP, "--params", "-", "--bindings", "-"], "Only one of"],
    [["broadcast", ESTOP, "--params", "@missing.json"], "no such file"],
    [["broadcast", ESTOP, "--param", "on"], "key=value"],
    [["broadcast", ESTOP, "--fire-at", "1893456000000"], "milliseconds"],
    [["invoke-many", ESTOP, "--timeout", "soon"], "not a duration"],
  ])("%j is bad usage", async (args, advice) => {
    expect(await refused(args, 2, advice)).toBeUndefined();
  });

  test.each([
    [["broadcast", "function(estop"], 1, "selector_parse_error", "^", { candidates: 0 }],
    [["broadcast", "device().function(estop)"], 1, "invalid_selector", "*", { candidates: 0 }],
    [["invoke-many", ESTOP, "--where", "battery >"], 1, "invalid_predicate", "^", { succeeded: 0, results: [] }],
    [["invoke-many", ESTOP, "--max-targets", "2"], 1, "limit_exceeded", "3", { succeeded: 0 }],
    [["invoke-many", "function(estp)"], 4, "no_match", "estop", { succeeded: 0 }],
    [["invoke", ESTOP], 1, "ambiguous_match", "device(r.3).function(estop)", { success: false }],
    [["await", "br-nothing"], 1, "not_found", "fleetcall operations", { replies: [] }],
  ])("%j exits %i with %s", async (args, exit, code, advice, shape) => {
    expect(await refused(args, exit, advice)).toMatchObject({ ...shape, error: { code } });
  });

  test("a port in use", async () => {
    const { port } = new URL(status.url);
    const { code, stderr } = await runCli(["up", "--detach", "--port", port], { env: { FLEETCALL_HOME: folder() } });
    expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^error: .*${port}.*--port.*\n$`))]);
  });
});

test("an offline device is never hidden, until it is forgotten", async () => {
  await fleet.robots[2].stop();
  expect(await fleetcall("invoke-many", ESTOP)).toMatchObject({ code: 3, json: { offline_devices: ["r.3"] } });
  expect((await fleetcall("invoke-many", ESTOP, "--ignore-offline")).code).toBe(0);
  const alone = await fleetcall("broadcast", "device(r.3).function(estop)");
  expect(alone).toMatchObject({ code: 4, json: { offline: 1, error: { code: "device_offline" } } });
  expect(await fleetcall("invoke", "device(r.3).function(estop)")).toMatchObject({
    code: 1,
    json: { outcome: "unreachable" },
  });
  expect((await fleetcall("device", "forget", "r.3")).code).toBe(0);
  expect(await fleetcall("broadcast", ESTOP, "--wait")).toMatchObject({ code: 0, json: { offline: 0 } });
});

test("the first replies are there five seconds later, and after down and up", async () => {
  await until(() => Date.now() - first.at >= 5000);
  expect(await fleetcall("await", first.id)).toMatchObject({ code: 0, json: first.replies });
  await fleetcall("down");
  expect(await fleetcall("broadcast", ESTOP)).toMatchObject({
    code: 1,
    json: { error: { code: "connection_error", sent: false } },
    stderr: expect.stringContaining("fleetcall up"),
  });
  await fleetcall("up", "--detach");
  expect(await fleetcall("await", first.id)).toMatchObject({ code: 0, json: first.replies });
});
