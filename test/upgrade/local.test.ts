// One home, used by release 0.1.0, by this build, and by the release again. The tests go in order.
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { readHome } from "../../client/endpoint/home.ts";
import { runCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { type Build, current, released } from "./builds.ts";
import { LARGE_RESULT_CHARS, Runs, startAgent } from "./devices.ts";

const [first] = released;
const TOO_NEW = "is stored in format 2, and this release reads up to 1. Upgrade fleetcall.";
const newFolder = scratchFolders();
const runs = new Runs();
let home: string;
/** Of another user, who joined with the release. */
let joinedHome: string;
let backups: { before: string; after: string };
let device;
let operations: { small: string; large: string };

const run = ({ main }: Build, args: string[], folder = home) => runCli(args, { main, env: { FLEETCALL_HOME: folder } });

async function json(build: Build, ...args: string[]) {
  const { code, stdout, stderr } = await run(build, args);
  if (code !== 0) throw new Error(`"fleetcall ${args.join(" ")}" exited ${code}:\n${stderr}`);
  return JSON.parse(stdout || "{}");
}

async function up(build: Build) {
  await json(build, "up", "--detach");
  await until("the device is back", async () => (await json(build, "device", "show", "arm")).online);
}

beforeAll(async () => {
  home = newFolder();
  backups = { before: join(newFolder(), "before.backup"), after: join(newFolder(), "after.backup") };
  await json(first, "up", "--detach", "--port", "0");
  joinedHome = newFolder();
  await run(first, ["join", (await json(first, "invite", "--role", "agent", "--name", "ann")).code], joinedHome);
  const { url, token } = readHome(home);
  device = await startAgent(first, "arm", runs, { url, token });
}, 120_000);

afterAll(async () => {
  await device?.stop();
  await run(current, ["down"]);
});

test("up leaves a running system of the release alone, and says how to switch", async () => {
  const { processes } = await json(first, "status");
  const { code, stdout, stderr } = await run(current, ["up", "--detach"]);
  expect([code, JSON.parse(stdout).processes]).toEqual([0, processes]);
  expect(stderr).toMatch(/started by release 0\.1\.0.*"fleetcall down"/s);
});

test("the release restores a backup that this build made of the release's system", async () => {
  await json(current, "backup", backups.before);
  expect(await run(first, ["restore", backups.before], newFolder())).toMatchObject({ code: 0 });
});

test("down and up switch to this build, and the release's device comes back", async () => {
  await json(current, "down");
  await up(current);
  expect((await run(current, ["status"])).stderr).toBe("");
  const start = async (name: string) => (await json(current, "invoke-many", `function(${name})`)).correlation_id;
  operations = { small: await start("work"), large: await start("dump") };
  expect((await json(first, "await", operations.large))[0].result).toHaveLength(LARGE_RESULT_CHARS);
  await json(current, "state", "set", "release", "later");
});

test("a home that joined with the release works with this build, and still with the release", async () => {
  for (const build of [current, first])
    expect(JSON.parse((await run(build, ["whoami"], joinedHome)).stdout)).toMatchObject({ name: "ann", role: "agent" });
});

test("the release refuses a backup that was made after the upgrade", async () => {
  await json(current, "backup", backups.after);
  const { code, stderr } = await run(first, ["restore", backups.after], newFolder());
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining(`This backup ${TOO_NEW}`)]);
});

test("the release does not start while a stop stands, and does once it is released", async () => {
  const { guard_id } = await json(current, "estop", "--all");
  await json(current, "down");
  const { code, stderr } = await run(first, ["up", "--detach"]);
  expect([code === 0, stderr]).toEqual([false, expect.stringContaining(TOO_NEW)]);

  await up(current);
  await json(current, "release", guard_id);
  await json(current, "down");
  await up(first);
}, 120_000);

test("after a rollback the release works, and refuses what it cannot read", async () => {
  expect(await json(first, "invoke", "device(arm).function(work)")).toMatchObject({ success: true });
  expect(await json(first, "state", "get", "release")).toMatchObject({ value: "later" });
  expect(await json(first, "await", "--full", operations.small)).toMatchObject({ counts: { succeeded: 1 } });
  expect((await run(first, ["await", operations.large])).stderr).toContain(`This operation ${TOO_NEW}`);
});

test("a second upgrade finds everything whole", async () => {
  const { correlation_id } = await json(first, "invoke-many", "function(dump)");
  await json(first, "down");
  await up(current);
  for (const id of [operations.large, correlation_id])
    expect((await json(current, "await", id))[0].result).toHaveLength(LARGE_RESULT_CHARS);
});
