import { execFileSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "@jest/globals";
import { connect } from "@nats-io/transport-node";
import { pollUntil } from "../../cli/local/poll.ts";
import { pickPorts, portProblem } from "../../cli/local/ports.ts";
import { ROLES } from "../../cli/local/roles.ts";
import { localStatus, stopLocalSystem } from "../../cli/local/system.ts";
import { readHome } from "../../client/endpoint/home.ts";
import { connect as connectFleet } from "../../client/index.ts";
import { startCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";

const homes = [];
afterAll(() => Promise.all(homes.map((home) => stopLocalSystem(home))));
const newFolder = scratchFolders();

/** A user with a home of their own, whose path needs quoting. */
function newUser(settings = {}) {
  const home = join(newFolder(), `my "home" $HOME é`);
  homes.push(home);
  const env = { FLEETCALL_HOME: home, ...settings };
  const start = (...args) => startCli(args, { env });
  const run = (...args) => start(...args).ended;
  const json = async (...args) => {
    const result = await run(...args);
    expect(result).toMatchObject({ code: 0 });
    return JSON.parse(result.stdout);
  };
  return { home, start, run, json };
}

const portOf = ({ url }) => Number(new URL(url).port);
const pidOf = (status, role) => status.processes.find((entry) => entry.role === role)?.pid;
const ps = (pid, field) => spawnSync("ps", ["-ww", "-o", `${field}=`, "-p", pid], { encoding: "utf8" }).stdout.trim();
/** A zombie has ended; only its parent has not yet noticed. */
const isRunning = (pid) => /^[^Z]/.test(ps(pid, "stat"));
const until = async (holds) => expect(await pollUntil(holds, 30_000)).toBe(true);

/** The supervisor and all its children, those that the status leaves out too. */
function family({ supervisor_pid }) {
  const table = execFileSync("ps", ["-A", "-o", "pid=,ppid="], { encoding: "utf8" });
  const rows = table.split("\n").map((row) => row.trim().split(/\s+/).map(Number));
  return rows.filter((row) => row.includes(supervisor_pid)).map(([pid]) => pid);
}

async function occupy(port) {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server;
}

describe("a detached system, step by step", () => {
  let user;
  let first;
  /** Goes through the dispatcher, the registry and NATS, with the address and token of the home. */
  const discover = async () => {
    const fleet = connectFleet(readHome(user.home));
    return fleet.discover("device(*)").finally(() => fleet.close());
  };
  const expectAnswers = async () => expect(await discover()).toMatchObject({ matched: 0 });

  test("before the first start, status says what to do and down is harmless", async () => {
    user = newUser();
    expect(await user.run("status")).toMatchObject({ code: 1, stderr: expect.stringContaining("fleetcall up") });
    expect(await user.json("down")).toEqual({ stopped: false });
  });

  test("three starts at once give one system, whose address and token are in the home", async () => {
    const all = await Promise.all([1, 2, 3].map(() => user.json("up", "--detach", "--port", "0")));
    [first] = all;
    expect(all).toEqual([first, first, first]);
    expect(first.processes.map(({ role }) => role)).toEqual(ROLES);
    expect(await user.json("status")).toEqual(first);
    expect(readHome(user.home).url).toBe(first.url);
    await expectAnswers();
  });

  test("up again changes nothing, and asks for down before it moves the ports", async () => {
    expect(await user.json("up")).toEqual(first);
    const moved = await user.run("up", "--detach", "--port", `${portOf(first) + 10}`);
    expect(moved).toMatchObject({ code: 1, stderr: expect.stringContaining("fleetcall down") });
  });

  test("secrets are in private files, not in command lines or logs, and NATS asks for its password", async () => {
    const { admin_token, nats_password } = JSON.parse(readFileSync(join(user.home, "local.json"), "utf8"));
    const secret = new RegExp(`${admin_token}|${nats_password}`);
    for (const name of ["local.json", "client.json", "nats.conf"]) {
      expect(statSync(join(user.home, name)).mode & 0o777).toBe(0o600);
    }
    for (const pid of family(first)) expect(ps(pid, "args")).not.toMatch(secret);
    for (const name of readdirSync(first.logs))
      expect(readFileSync(join(first.logs, name), "utf8")).not.toMatch(secret);
    await expect(connect({ servers: `127.0.0.1:${portOf(first) + 3}` })).rejects.toThrow(/authorization/i);
  });

  test.each(ROLES)("a killed %s comes back on its port", async (role) => {
    const old = pidOf(await localStatus(user.home), role);
    process.kill(old, "SIGKILL");
    await until(async () => ![old, undefined].includes(pidOf(await localStatus(user.home), role)));
    await until(() => discover().then(Boolean, () => false));
  });

  test("a restart that fails is shown in the status, and tried again until it works", async () => {
    const status = await localStatus(user.home);
    const port = portOf(status) + 1;
    process.kill(status.supervisor_pid, "SIGSTOP");
    process.kill(pidOf(status, "registry"), "SIGKILL");
    await until(async () => (await portProblem(port)) === undefined);
    const other = await occupy(port);
    process.kill(status.supervisor_pid, "SIGCONT");
    await until(() => readFileSync(join(status.logs, "supervisor.log"), "utf8").includes(`${port}`));
    expect((await user.json("status")).restarting).toEqual(["registry"]);
    other.close();
    expect(pidOf(await user.json("up", "--detach"), "registry")).toEqual(expect.any(Number));
  });

  test("down leaves no process, and a plain up brings back the same address and token", async () => {
    const connection = readHome(user.home);
    const status = await localStatus(user.home);
    const pids = family(status);
    expect(await user.json("down")).toEqual({ stopped: true });
    expect(status.processes.filter(({ pid }) => isRunning(pid))).toEqual([]);
    await until(() => !pids.some(isRunning));
    expect((await user.json("up", "--detach")).url).toBe(first.url);
    expect(readHome(user.home)).toEqual(connection);
  });

  test("a killed supervisor leaves no orphan, not even a hung one, and up works straight after", async () => {
    const status = await localStatus(user.home);
    const pids = family(status);
    process.kill(pidOf(status, "registry"), "SIGSTOP");
    process.kill(status.supervisor_pid, "SIGKILL");
    expect((await user.json("up", "--detach")).url).toBe(first.url);
    await until(() => !pids.some(isRunning));
    await expectAnswers();
  });

  test("picked ports that were taken meanwhile are picked anew", async () => {
    await stopLocalSystem(user.home);
    const other = await occupy(portOf(first));
    const { url } = await user.json("up", "--detach");
    other.close();
    expect(url).not.toBe(first.url);
    expect(readHome(user.home).url).toBe(url);
  });

  test("the system ends when its home is deleted", async () => {
    const pids = family(await localStatus(user.home));
    rmSync(user.home, { recursive: true, maxRetries: 5 });
    await until(() => !pids.some(isRunning));
  });
});

test("in the foreground it takes the ports asked for, and stops everything on Ctrl-C", async () => {
  const port = await pickPorts(4);
  const up = newUser().start("up", "--port", `${port}`);
  const status = JSON.parse(await up.printed("stdout", /\n/));
  expect(status).toMatchObject({
    url: `http://127.0.0.1:${port}`,
    gateway_url: `http://127.0.0.1:${port + 2}`,
    supervisor_pid: up.child.pid,
  });
  for (const offset of [0, 1, 2, 3]) expect(await portProblem(port + offset)).toBe("EADDRINUSE");
  up.child.kill("SIGINT");
  expect((await up.ended).code).toBe(130);
  expect(status.processes.filter(({ pid }) => isRunning(pid))).toEqual([]);
});

test.each([0, 3])("port N+%i in use gives one message, and nothing stays up", async (offset) => {
  const { home, run } = newUser();
  const port = await pickPorts(4);
  const other = await occupy(port + offset);
  const { code, stderr } = await run("up", "--detach", "--port", `${port}`);
  other.close();
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`Port ${port + offset} .* is in use.*--port 0`));
  expect(stderr).not.toMatch(/^\s+at /m);
  expect(await localStatus(home)).toBeUndefined();
});

test.each(["x", "-1", "1.5", "65533"])("--port %j is bad usage", async (port) => {
  expect(await newUser().run("up", `--port=${port}`)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/0 to pick/),
  });
});

test("a process that cannot start is reported with its last words", async () => {
  const broken = join(newFolder(), "nats-server");
  const script =
    '#!/bin/sh\n[ "$1" = --version ] && echo "nats-server: v2.14.0" && exit\necho "no space" >&2; exit 7\n';
  writeFileSync(broken, script, { mode: 0o755 });
  const { code, stderr } = await newUser({ FLEETCALL_NATS_SERVER: broken }).run("up", "--detach", "--port", "0");
  expect(code).toBe(1);
  expect(stderr).toMatch(/nats process ended before it was ready \(exit code 7\).*no space.*nats\.log/);
});
