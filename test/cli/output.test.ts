// What the everyday commands show in a terminal of 80 columns.
import { stripVTControlCharacters } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "@jest/globals";
import { connect } from "../../client/index.ts";
import { rpc, startDevice } from "../../edge-agent/index.ts";
import { startRobots } from "../support/cli-fleet.ts";
import { runCli, startCli } from "../support/cli.ts";
import { startCluster } from "../support/cluster.ts";
import { until } from "../support/until.ts";

const LONG_ID = "raspberry-pi-in-the-kitchen-behind-the-fridge";
const DISK = "Filesystem  Use%\n/dev/root   41%";
const REASON = "the night shift asked for every arm to be checked before the line starts again at six";

let cluster, fleet, robots, env;
const hosts = [];

const fail = (message: string) => rpc({ handler: () => Promise.reject(new Error(message)) });

async function startHost(id: string, battery: number) {
  const functions = {
    disk: rpc({ handler: () => ({ stdout: DISK, exit_code: 0 }) }),
    build: fail("make failed\nno rule for target"),
    flash: fail("the card is write-protected"),
  };
  const labels = { category: "host", location: "home/Kitchen", owner: "facilities-and-maintenance" };
  const definition = { id, labels, identity: { serial: `SN-${battery}` }, status: { battery }, functions };
  const host = await startDevice(definition, { url: cluster.url, token: cluster.token });
  hosts.push(host);
  return host;
}

beforeAll(async () => {
  cluster = await startCluster();
  env = { FLEETCALL_URL: cluster.url, FLEETCALL_TOKEN: cluster.token };
  fleet = connect({ url: cluster.url, token: cluster.token });
  robots = await startRobots(cluster);
  await Promise.all([startHost(LONG_ID, 5), startHost("pi-2", 60), startHost("pi-3", 70)]);
  await (await startHost("pi-gone", 7)).stop();
  await until("pi-gone is offline", async () => !(await fleet.getDeviceStatus("pi-gone")).online);
});
afterAll(async () => {
  await Promise.all([robots?.stop(), fleet?.close(), ...hosts.map((host) => host.stop())]);
  await cluster?.stop();
});

/** Runs a command in a terminal, and checks that all of its lines fit. */
async function shown(...args: string[]) {
  const { code, stdout } = await runCli(args, { env, columns: 80 });
  const text = stripVTControlCharacters(stdout).replace(/^.*\r/gm, "");
  expect(text.split("\n").filter((line) => line.length > 80)).toEqual([]);
  return { code, text, words: text.replace(/\s+/g, " ") };
}

async function piped(...args: string[]) {
  const result = await runCli(args, { env });
  return { ...result, json: result.stdout === "" ? undefined : JSON.parse(result.stdout) };
}

const tokenFor = async (name: string, options) => (await fleet.access.createToken(name, options)).token;

describe("invoke DEVICE FUNCTION", () => {
  test("reads KEY=VALUE as --param does, after a function or a selector", async () => {
    const { code, words } = await shown("invoke", "r.1", "ship", "zip=90210", "version=1.10", "--param", "count=-2");
    expect(code).toBe(0);
    for (const member of ['"zip": "90210"', '"version": "1.10"', '"count": -2']) expect(words).toContain(member);
    const { json } = await piped("invoke-many", "device(r.2).function(echo)", "a=b=c");
    expect(json.results[0].result).toEqual({ a: "b=c" });
  });

  test.each([
    ["invoke", "r.*", "echo"],
    ["invoke", "r.1", "*"],
    ["invoke", "r.1", "echo).function(estop"],
    ["invoke", "", "echo"],
    ["invoke", "r.1", "echo", "10"],
    ["invoke", "r.1", "echo", "a=1", "--param", "a=2"],
    ["broadcast", "function(echo)", "--where", "battery>0", "state==idle"],
  ])("%s %s %s is bad usage, and calls nothing", async (...args) => {
    robots.calls.length = 0;
    expect(await piped(...args)).toMatchObject({ code: 2, stdout: "" });
    expect(robots.calls).toEqual([]);
  });

  test.each([
    ["invoke-many", "device(type:robot)", "device(type:robot)"],
    ["invoke", "device(r.1)", "device(r.1)"],
    ["invoke-many", "r.1", "device(r.1)"],
  ])("%s %s FUNCTION gets the selector to type, and calls nothing", async (command, given, meant) => {
    robots.calls.length = 0;
    const refusal = { code: 2, stdout: "", stderr: expect.stringContaining(`'${meant}.function(echo)'`) };
    expect(await piped(command, given, "echo")).toMatchObject(refusal);
    expect(robots.calls).toEqual([]);
  });

  test("a device alone gets its functions and the line to type", async () => {
    const { code, text } = await shown("invoke", "pi-2");
    expect(code).toBe(1);
    expect(text).toMatch(/build, disk, flash\.\n {2}fleetcall invoke pi-2 FUNCTION/);
  });
});

describe("devices", () => {
  test("lists offline and claimed devices too, and counts them last", async () => {
    const claim = await fleet.guards.claim("device(r.3)", { forMs: 60_000 });
    const { text } = await shown("devices").finally(() => fleet.guards.release(claim.guard_id));
    expect(text).toMatch(/^pi-gone +offline\s+(last seen: +)?\d+[sm] ago/m);
    expect(text).toMatch(/^r\.3 +online, claimed/m);
    expect(text).toContain(LONG_ID);
    expect(text).toMatch(/\n7 devices, 1 offline, 1 claimed\n$/);
  });

  test.each([
    [["PI-2"], ["pi-2"]],
    [["LAB-a/r.1"], ["r.1"]],
    [["sn-60"], ["pi-2"]],
    [["device(r.*)", "--where", "battery > 60"], ["r.3"]],
    [["r.*"], []],
  ])("%j finds %j", async (args, ids) => {
    const { code, json } = await piped("devices", ...args);
    expect(json.devices.map((device) => device.device_id)).toEqual(ids);
    expect(code).toBe(ids.length > 0 ? 0 : 4);
  });
});

describe("tables", () => {
  test.each([
    [["discover", "device(*)"], "1 matching device is offline"],
    [["discover", "function(estop)"], "1 function"],
    [["devices"], "3 devices, 1 offline"],
    [["query", "devices"], "3 rows matched (1 offline)"],
  ])("%j shows the field that --where read", async (args, summary) => {
    const { text, words } = await shown(...args, "--where", "battery < 20 && !has(nowhere)");
    expect(text).toMatch(/BATTERY/);
    expect(text).toMatch(/^r\.1 .*\b10\b/m);
    expect(words).not.toMatch(/NOWHERE|skipped/);
    expect(words).toContain(summary);
  });

  test("fit, with each id whole", async () => {
    const selector = `device(${LONG_ID}).function(disk)`;
    const { correlation_id } = await fleet.invokeMany(selector, {}, { llmReasoning: REASON });
    const claim = await fleet.guards.claim(`device(${LONG_ID})`, { forMs: 60_000, reason: REASON });
    const { schedule_id } = await fleet.schedules.create(selector, {}, { everyMs: 3_600_000 });
    await tokenFor("kitchen-reader", { role: "agent", allow: [selector], expiresInMs: 60_000 });
    const commands = [
      [["discover", "function(*)"], LONG_ID],
      [["discover-labels"], "facilities-and-maintenance"],
      [["device", "show", LONG_ID], LONG_ID],
      [["query", "calls"], correlation_id],
      [["operations"], correlation_id],
      [["guards"], REASON],
      [["token", "list"], selector],
      [["schedule", "list"], schedule_id],
      [["doctor"], "round trip"],
    ] as const;
    for (const [args, whole] of commands) expect((await shown(...args)).words).toContain(whole);
    await fleet.guards.release(claim.guard_id);
  });
});

describe("outcomes", () => {
  test("a shared error is said once, and before the declined", async () => {
    const { text } = await shown("broadcast", "function(flash)", "--wait", "--where", "battery > 50");
    expect(text).toMatch(/^2 devices +flash +failed[^]*\n {2}pi-2, pi-3\n[^]*flash +declined/m);
    expect(text.match(/write-protected/g)).toHaveLength(1);
  });

  test("a failure comes before what it cancelled", async () => {
    const { text } = await shown("invoke-many", "function(flash)", "--max-concurrency", "1", "--max-failures", "0");
    expect(text).toMatch(/flash +failed[^]*flash +cancelled/);
  });

  test("several lines print as lines", async () => {
    expect((await shown("invoke", "pi-2", "disk")).text).toBe(`disk on pi-2: succeeded\n${DISK}\n`);
    const { text } = await shown("invoke-many", "device(pi-2).function([disk,build])");
    expect(text).toContain("  │ Filesystem  Use%\n  │ /dev/root   41%\n");
    expect(text).toContain("  │ make failed\n  │ no rule for target\n");
  });
});

describe("an operation", () => {
  const options = { where: "battery > 20", llmReasoning: REASON, maxConcurrency: 2, maxFailures: 1 };

  test("await shows what was asked, but only the limits to a viewer", async () => {
    const { correlation_id } = await fleet.invokeMany("function(echo)", { pin: 1234 }, options);
    const { words } = await shown("await", correlation_id.slice(0, 10));
    expect(words).toContain(`params {"pin":1234} where battery > 20 reason ${REASON} limits timeout 30s, 2 at a time`);
    const viewed = await shown("await", correlation_id, "--token", await tokenFor("viewer", { role: "viewer" }));
    expect(viewed.words).toContain("selector function(echo) limits");
  });

  test("a prefix must be unique among what the token may read", async () => {
    const byDigit = new Map<string, string>();
    let pair: string[] | undefined;
    // Two of any 17 ids start with the same digit.
    while (!pair) {
      const { correlation_id: id } = await fleet.broadcast("device(r.1).function(echo)");
      if (byDigit.has(id[3])) pair = [byDigit.get(id[3]), id];
      byDigit.set(id[3], id);
    }
    const [id] = pair;
    const ambiguous = await shown("await", id.slice(0, 4));
    expect(ambiguous.code).toBe(1);
    for (const each of pair) expect(ambiguous.text).toContain(`\n  ${each}  `);
    const narrowed = await tokenFor("narrowed", { role: "agent", allow: ["function(echo)"] });
    for (const length of [4, 12]) {
      const hidden = await piped("await", id.slice(0, length), "--token", narrowed);
      expect(hidden.json.error.code).toBe("not_found");
      expect(hidden.stdout + hidden.stderr).not.toContain(id);
    }
    expect((await piped("query", "results", "--of", id.slice(3, 12))).json.matched).toBe(1);
    expect((await piped("invoke-many", "function(echo)", "--among", id.slice(0, 12))).json.among).toBe(id);
  });

  test("a command that acts needs six digits", async () => {
    const { correlation_id: id } = await fleet.broadcast("device(r.1).function(hang)");
    const { error } = (await piped("cancel", id.slice(0, 8))).json;
    expect(error).toMatchObject({ code: "not_found", message: expect.stringContaining("too short to act on") });
    expect((await fleet.getOperation(id)).cancelled).toBeUndefined();
    expect((await piped("cancel", id.slice(0, 9))).json).toMatchObject({ correlation_id: id, cancelled: true });
  });

  test("a narrowed operator approves by a prefix what it is shown", async () => {
    await fleet.guards.addRule("ask-first", "function(serial)", { effect: "ask" });
    const { correlation_id: id } = await fleet.broadcast("device(r.1).function(serial)");
    expect((await shown("approvals")).text).toContain(id);
    const token = await tokenFor("approver", { role: "operator", allow: ["device(r.1)"] });
    expect((await piped("approve", id.slice(0, 9), "--token", token)).json.correlation_id).toBe(id);
  });

  test("audit shows where, and the outcomes of operations and single calls", async () => {
    await fleet.invokeMany("function(flash)", {}, options);
    await Promise.all([fleet.invoke("device(r.1).function(grip)"), fleet.invoke("device(r.2).function(grip)")]);
    const { words } = await shown("audit", "--limit", "3");
    expect(words).toMatch(/function\(flash\) where battery > 20 3 targets, .*2 failed/);
    expect(words).toContain("device(r.1).function(grip) 1 target, 1 failed");
    expect(words).toContain("device(r.2).function(grip) 1 target, 1 succeeded");
  });

  test("audit shows the labels that were set", async () => {
    await piped("label", "device(r.1)", "owner=day");
    expect((await shown("audit", "--action", "label_devices")).words).toContain("owner=day device(r.1)");
  });
});

test("devices --watch follows changes across a restart of the control plane, until Ctrl-C", async () => {
  const screen = startCli(["devices", "pi-", "--watch"], { env, columns: 80 });
  const lines = startCli(["devices", "pi-", "--watch"], { env });
  try {
    await Promise.all([screen.printed("stdout", /4 devices, 1 offline/), lines.printed("stderr", /Ready/)]);
    await cluster.registries[0].kill();
    await Promise.all([screen.printed("stdout", /out of date/), lines.printed("stderr", /out of date/)]);
    await cluster.registries[0].start();
    await startHost("pi-new", 1);
    await fleet.forgetDevice("pi-gone");
    await screen.printed("stdout", /pi-new[^]*4 devices, 0 offline/);
    const changes = (await lines.printed("stdout", /"removed".*\n/)).trimEnd().split("\n");
    expect(changes.slice(4).map((line) => JSON.parse(line))).toMatchObject([
      { change: "added", device_id: "pi-new" },
      { change: "removed", device_id: "pi-gone" },
    ]);
  } finally {
    screen.child.stdin.write("\x03");
    lines.child.kill("SIGINT");
  }
  expect(await Promise.all([screen.ended, lines.ended])).toMatchObject([{ code: 130 }, { code: 130 }]);
});
