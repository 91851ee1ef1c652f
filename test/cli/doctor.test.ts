import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { examine } from "../../cli/doctor/checks.ts";
import { connect } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { runCli } from "../support/cli.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

const scratch = scratchFolders();
let cluster: Cluster;
beforeAll(async () => void (cluster = await startCluster()), 60_000);
afterAll(() => cluster.stop());

function user() {
  const [home, cwd] = [scratch(), scratch()];
  const unset = ["XDG_CONFIG_HOME", "APPDATA", "CLAUDE_CONFIG_DIR", "CODEX_HOME", "GEMINI_CLI_HOME"];
  const env = { ...Object.fromEntries(unset.map((name) => [name, undefined])), HOME: home, USERPROFILE: home };
  const run = (...args: string[]) => runCli(args, { cwd, env: { ...env, FLEETCALL_HOME: join(home, ".fleetcall") } });
  const doctor = async (...args: string[]) => {
    const { code, stdout } = await run("doctor", ...args);
    const { ok, checks } = JSON.parse(stdout);
    return { code, ok, stdout, ...Object.fromEntries(checks.map(({ check, status }) => [check, status])) };
  };
  return { home, cwd, run, doctor };
}

const connection = () => ["--url", cluster.url, "--token", cluster.token];
const given = () => ({
  flags: { url: cluster.url, token: cluster.token },
  machine: { platform: process.platform, home: scratch(), cwd: scratch(), env: {} },
  clock: systemClock,
  timeoutMs: 10_000,
});

test("a sound system passes, and the doctor's device is gone afterwards", async () => {
  const report = await user().doctor(...connection());
  expect(report).toMatchObject({ code: 0, ok: true, connection: "ok", token: "ok", "round trip": "ok", clock: "ok" });
  expect(report.stdout).not.toContain(cluster.token);
  const fleet = connect({ url: cluster.url, token: cluster.token });
  await until(
    "the device has gone",
    async () => (await fleet.discover("device(*)", { includeOffline: true })).matched === 0,
  );
  await fleet.close();
});

test("no system and a wrong token are told apart", async () => {
  const { doctor } = user();
  expect(await doctor()).toMatchObject({ code: 1, ok: false, connection: "broken", token: "skipped" });
  const wrong = await doctor("--url", cluster.url, "--token", "wrong");
  expect(wrong).toMatchObject({ code: 1, connection: "ok", token: "broken", "round trip": "skipped" });
});

test.each([
  [5000, "warning", "ahead of"],
  [-120_000, "broken", "behind"],
])("a clock that is %d ms off is found", async (leadMs, status, word) => {
  const findings = await examine({ ...given(), clock: { ...systemClock, now: () => Date.now() + leadMs } });
  expect(findings.find(({ check }) => check === "clock")).toMatchObject({
    status,
    detail: expect.stringContaining(word),
  });
});

test("a check that throws does not stop the next", async () => {
  const failing = { name: "a", run: () => Promise.reject(new Error("boom")) };
  const findings = await examine(given(), [failing, { ...failing, name: "b" }]);
  expect(findings.map(({ check, status }) => `${check} ${status}`)).toEqual(["a broken", "b broken"]);
});

test("an entry whose program has gone, and a damaged file, are found", async () => {
  const { home, cwd, doctor } = user();
  const entry = { command: join(home, "gone", "node"), args: ["mcp"] };
  writeFileSync(join(cwd, ".mcp.json"), JSON.stringify({ mcpServers: { fleetcall: entry } }));
  writeFileSync(join(home, ".claude.json"), "{\n,");
  const report = await doctor(...connection());
  expect(report).toMatchObject({ code: 1, "claude-code (project)": "broken", "claude-code": "warning" });
  expect(report.stdout).toContain("fleetcall mcp install claude-code --project");
  expect(report.stdout).toContain("line 2");
});

test("mcp install writes an entry that the doctor accepts, and is safe to repeat", async () => {
  const { run, doctor } = user();
  const install = async () => JSON.parse((await run("mcp", "--read-only", "install", "cursor")).stdout);
  expect(await install()).toMatchObject({ change: "added", read_only: true });
  expect(await install()).toMatchObject({ change: "unchanged" });
  expect(await doctor(...connection())).toMatchObject({ code: 0, cursor: "ok" });
});

test("a dispatcher that has stopped is broken, even if another answers", async () => {
  const second = await cluster.add("dispatcher");
  await second.kill();
  const findings = await examine({ ...given(), flags: { url: `${cluster.url},${second.url}`, token: cluster.token } });
  expect(findings.filter(({ check }) => check === "connection").map(({ status }) => status)).toEqual(["ok", "broken"]);
});
