import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterEach, expect, jest, test } from "@jest/globals";
import { processExists } from "../../cli/local/control.ts";
import { CLI_PATH, runCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

jest.setTimeout(180_000);
const users = useFleet();
const newFolder = scratchFolders();

/** Every Node.js process of a demo notes its id, and the demo itself can be told that it is on a terminal. */
const PRELOAD = `require("fs").appendFileSync(process.env.PIDS, process.pid + "\\n");
  if (process.argv[2] === "demo" && process.env.TERMINAL) process.stdout.isTTY = true;`;

const running = [];
afterEach(() => Promise.all(running.splice(0).map(({ child, ended }) => (child.kill(), ended))));

/** Starts the demo for a user whose settings all point at a system of their own. */
function startDemo(args, { terminal = false } = {}) {
  const [scratch, home] = [newFolder(), newFolder()];
  const temporary = join(scratch, "it's temporary");
  mkdirSync(temporary);
  writeFileSync(join(scratch, "preload.cjs"), PRELOAD);
  const settings = { FLEETCALL_HOME: home, FLEETCALL_URL: users.cluster.url, FLEETCALL_TOKEN: users.cluster.token };
  const probes = { NODE_OPTIONS: `--require ${join(scratch, "preload.cjs")}`, PIDS: join(scratch, "pids") };
  const child = spawn(process.execPath, [CLI_PATH, "demo", ...args], {
    env: { ...process.env, ...settings, ...probes, TMPDIR: temporary, NO_COLOR: "1", TERMINAL: terminal ? "1" : "" },
  });
  let text = "";
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (more) => (text += more));
  const pids = () => readFileSync(probes.PIDS, "utf8").trim().split("\n").map(Number);
  const demo = {
    child,
    settings,
    ended: once(child, "close").then(([code]) => code),
    text: () => text,
    printed: (words) => until(`the demo prints "${words}"`, () => text.includes(words), 120_000),
    home: () => join(temporary, readdirSync(temporary)[0]),
    processesEnd: () => until("its processes have ended", () => !pids().some(processExists)),
    async expectNothingLeft() {
      await demo.processesEnd();
      expect([...readdirSync(temporary), ...readdirSync(home)]).toEqual([]);
      expect((await users.clients[0].discover("device(*)", { includeOffline: true })).matched).toBe(0);
    },
  };
  running.push(demo);
  return demo;
}

test.each([
  ["off a terminal", [], false],
  ["with --once", ["--once"], true],
])("%s it shows each command with its result, and leaves nothing behind", async (_, args, terminal) => {
  const demo = startDemo(args, { terminal });
  expect([await demo.ended, demo.text()]).toEqual([0, expect.not.stringContaining("Your turn")]);
  const steps = demo.text().split("$ fleetcall ").slice(1);
  expect(steps).toEqual([
    expect.stringMatching(/^simulate\n +40 devices/),
    expect.stringMatching(/^discover [^]*robot-001 +robot +lab-A\/bench-1/),
    expect.stringMatching(/^invoke [^]*"gripper": "closed"/),
    expect.stringMatching(/^broadcast [^]*--where[^]*--fire-in[^]*25 targets/),
    expect.stringMatching(/^await br-[^]*16 succeeded, 9 declined/),
    expect.stringMatching(/^estop [^]*1 device confirmed the stop/),
    expect.stringMatching(/^invoke [^]*move_to on robot-002: denied \(stopped\)[^]*a person is in the cell/),
    expect.stringMatching(/^release stop-\w+\n +Released the stop/),
    expect.stringMatching(/^invoke [^]*resume on robot-002: succeeded/),
  ]);
  expect(steps[4]).toMatch(/ ·██ ·██ ·\n +█{10}\n +█{10}\n +·█{6} ·\n +· ·██ · ·\n/);
  await demo.expectNothingLeft();
});

test("on a terminal it stays up, and what it suggests works as printed in a shell without fleetcall", async () => {
  const demo = startDemo([], { terminal: true });
  await demo.printed("Press Ctrl-C here");
  const [, suggestions] = demo.text().split("Your turn");
  const script = ["set -e", ...suggestions.match(/^ {2}\S.*/gm), "fleetcall status"].join("\n");
  const { stdout } = await promisify(execFile)("/bin/sh", ["-c", script], { env: demo.settings });
  const [robot, status] = stdout
    .trim()
    .split("\n")
    .slice(-2)
    .map((line) => JSON.parse(line));
  expect(robot.status).toMatchObject({ availability: "stopped", gripper: "closed" });

  demo.child.kill("SIGINT");
  expect(await demo.ended).toBe(130);
  expect(status.processes.filter(({ pid }) => processExists(pid))).toEqual([]);
  await demo.expectNothingLeft();
});

test.each([
  ["a signal while the system starts", "Starting", (child) => child.kill("SIGTERM")],
  ["a reader that has seen enough", "$ fleetcall simulate", (child) => child.stdout.destroy()],
])("it cleans up after %s", async (_, moment, interrupt) => {
  const demo = startDemo([]);
  await demo.printed(moment);
  interrupt(demo.child);
  expect(await demo.ended).toBe(0);
  expect(demo.text()).not.toContain("$ fleetcall await");
  await demo.expectNothingLeft();
});

test("killed outright, it leaves no process running", async () => {
  const demo = startDemo([]);
  await demo.printed("40 devices");
  const { processes } = JSON.parse((await runCli(["status"], { env: { FLEETCALL_HOME: demo.home() } })).stdout);
  expect(processes.map(({ role }) => role)).toContain("nats");
  demo.child.kill("SIGKILL");
  await demo.processesEnd();
  await until("nats-server has ended", () => !processes.some(({ pid }) => processExists(pid)));
});
