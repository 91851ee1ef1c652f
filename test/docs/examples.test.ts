// Runs the files of examples/ and the commands of the README's tour and of some pages of docs/.
import { execFile, spawnSync } from "node:child_process";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { promisify } from "node:util";
import { afterEach, beforeEach, expect, jest, test } from "@jest/globals";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { usePrograms } from "../support/programs.ts";
import { PACKAGE_PATH, packageEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";

jest.setTimeout(180_000);
const newFolder = scratchFolders();
const start = backgroundCommands();
const startProgram = usePrograms();
const pythonBin = await packageEnvironment();
const hasJq = spawnSync("jq", ["--version"]).status === 0;

let env;
beforeEach(async () => {
  const bin = newFolder();
  symlinkSync(CLI_PATH, join(bin, "fleetcall"));
  const own = { FLEETCALL_HOME: newFolder(), FLEETCALL_URL: undefined, FLEETCALL_TOKEN: undefined };
  env = {
    ...process.env,
    ...own,
    ...PACKAGE_PATH,
    PATH: [bin, pythonBin, resolve("node_modules/.bin"), process.env.PATH].join(delimiter),
  };
  // On free ports. The `up` of a page then finds it running.
  await runCli(["up", "--detach", "--port", "0"], { env });
});
afterEach(() => runCli(["down"], { env }));

/** Runs the commands of a page but those of npm and pip, each of which must exit 0, and gives what each printed. */
async function follow(page) {
  const blocks = [...readFileSync(page, "utf8").matchAll(/^```(sh|ts|python)\n([^]*?)^```/gm)];
  const cwd = newFolder();
  symlinkSync(resolve("examples"), join(cwd, "examples"));
  const printed = new Map();
  for (const [, language, text] of blocks) {
    const file = language !== "sh" && /^(?:\/\/|#) (\S+)/.exec(text)?.[1];
    if (file) writeFileSync(join(cwd, file), text);
    if (language !== "sh") continue;
    for (const command of text
      .replace(/\\\n/g, "")
      .replace(/ +# .*/g, "")
      .trim()
      .split("\n")) {
      if (/^(npm|pip|#) /.test(command) || (command.includes(" jq ") && !hasJq)) continue;
      if (/^fleetcall (run|simulate)/.test(command)) await start(command.split(" ").slice(1), { cwd, env });
      else if (command.startsWith("python -m fleetcall run"))
        await startProgram("python", command.split(" ").slice(1), { cwd, env }).printed(/is online/);
      else {
        // The clone is the project in which npx finds its programs.
        const options = { cwd: command.startsWith("npx ") ? undefined : cwd, env };
        printed.set(command, (await promisify(execFile)("/bin/sh", ["-c", command], options)).stdout);
      }
    }
  }
  return (part) => [...printed].find(([command]) => command.includes(part))[1];
}

test("the getting started page, with the sensor, the monitor and the client", async () => {
  const outputOf = await follow("docs/getting-started.md");
  const resultOf = (part) => JSON.parse(outputOf(part));
  expect(resultOf("--fire-in").counts).toEqual({ succeeded: 5, declined: 20 });
  expect(resultOf("function(set_light)").result).toEqual({ on: true });
  expect(outputOf("client.ts")).toMatch(/5 robots[^]*celsius[^]*succeeded: \S*5/);

  const alert = resultOf("alert_raised");
  expect(alert).toMatchObject({ device_id: "monitor-1", payload: { sensor: "thermometer-1" } });
  expect(alert.payload.celsius).toBeGreaterThan(30);
  const { readings, alerts } = resultOf("get_history").result;
  expect(alerts).toEqual([alert.payload]);
  expect(readings.length).toBeGreaterThan(0);
});

test("the README's tour", async () => {
  const outputOf = await follow("README.md");
  expect(JSON.parse(outputOf("--fire-in")).counts).toEqual({ succeeded: 5, declined: 20 });
});

test("the pages on Python", async () => {
  const devices = await follow("docs/python.md");
  expect(devices("set_light")).toMatch(/'success': True.*'result': {'on': True}/);
  expect(devices("pytest")).toContain("1 passed");
  const client = await follow("docs/python-client.md");
  expect(client("tour.py")).toMatch(/^5 robots[^]*'succeeded': 5[^]*celsius[^]*ambiguous_match/);
  expect(client("agent.py")).toBe("5 ['selector'] True\n");
});

test("the page on queries", async () => {
  const outputOf = await follow("docs/queries.md");
  expect(JSON.parse(outputOf("--limit 3")).rows).toHaveLength(3);
  expect(JSON.parse(outputOf("query calls")).rows[0]).toContain("a demo");
  expect(outputOf("--csv")).toMatch(/^device_id,status.battery\n/);
  expect(JSON.parse(outputOf("--among last")).succeeded).toBeGreaterThan(0);
});

test("the pages on messages, state and schedules", async () => {
  const mail = await follow("docs/messages.md");
  expect(JSON.parse(mail("fleetcall inbox")).messages).toMatchObject([{ from: "ann" }]);
  expect(JSON.parse((await follow("docs/schedules.md"))("schedule list")).schedules).toHaveLength(2);
  const state = await follow("docs/state.md");
  expect(JSON.parse(state("state wait")).value).toEqual({ green: true });
});

test("the page on sealed messages", async () => {
  const outputOf = await follow("docs/sealed-messages.md");
  const resultOf = (part) => JSON.parse(outputOf(part));
  expect(resultOf("inbox").messages).toMatchObject([{ text: "The code is 4711.", sealed: true }]);
  expect(resultOf("history").messages).toMatchObject([{ text: "[sealed message]" }]);
  expect([resultOf("keys --as ann").keys[0].status, resultOf("trust").status]).toEqual(["changed", "pinned"]);
});

test("the pages on stops and guards", async () => {
  await start(["simulate"], { env });
  const safety = await follow("docs/safety.md");
  expect([JSON.parse(safety("estop")).confirmed, JSON.parse(safety("release")).released]).toEqual([true, true]);
  const guards = await follow("docs/guards.md");
  expect(JSON.parse(guards("--dry-run"))).toMatchObject({ would_run: 0, would_not_run: { denied: 5 } });
});

test("the picture on the page about phones, and the console's link", async () => {
  expect(JSON.parse((await follow("docs/phones.md"))("mask")).counts).toEqual({ succeeded: 16, declined: 9 });
  expect(JSON.parse((await follow("docs/console.md"))("console")).link).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/#fcj1\./);
});

test("the reference pages, on the simulated fleet", async () => {
  await start(["simulate"], { env });
  const resultOf = async (page, part) => JSON.parse((await follow(`docs/${page}.md`))(part).split("\n")[0]);
  expect((await resultOf("where", "--bindings")).counts).toEqual({
    succeeded: expect.any(Number),
    declined: expect.any(Number),
  });
  expect(await resultOf("streams", "--output")).toMatchObject({ success: true });
  expect(await resultOf("events", "subscribe")).toMatchObject({ event: "reading" });
  expect(await resultOf("cli", "grip_close")).toMatchObject({ result: { force_n: 10 } });
  expect((await resultOf("calls", "--max-failures")).counts).toEqual({ succeeded: 5 });
  expect((await resultOf("selectors", "invoke-many")).counts).toEqual({ succeeded: 5 });
  expect(await resultOf("access", "revoke")).toMatchObject({ state: "revoked" });
  expect(await resultOf("storage", "trim")).toEqual({ name: "operations", freed_bytes: 0 });
  expect(await resultOf("backup", "restore")).toMatchObject({ streams: { KV_fleetcall_devices: 40 } });
});
