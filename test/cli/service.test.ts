// The init system is a stand-in, so nothing is installed on this machine. systemd's own parser reads the units.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { contextFolder } from "../../client/endpoint/contexts.ts";
import { writeHome } from "../../client/endpoint/home.ts";
import { launchd } from "../../cli/service/launchd.ts";
import { initSystem } from "../../cli/service/plan.ts";
import { readServiceFile, type Service } from "../../cli/service/service.ts";
import { tooWide, useAbsentFleet, useOperators } from "../support/operator.ts";
import { until } from "../support/until.ts";

const STAND_IN = readFileSync(new URL("../support/stand-in-systemctl.sh", import.meta.url), "utf8");
const AWKWARD = `a b %h $HOME \${X} "q" 'r' ; é`;
const YAML = "functions: { where: { run: [pwd] } }\n";
const absent = useAbsentFleet();
const newOperator = useOperators();

function newMachine() {
  const operator = newOperator();
  const { folder, env, write } = operator;
  for (const name of ["bin", AWKWARD]) mkdirSync(join(folder, name));
  for (const tool of ["systemctl", "loginctl"]) write(`bin/${tool}`, STAND_IN, 0o755);
  // The cache has nats-server.
  env.XDG_CACHE_HOME = process.env.XDG_CACHE_HOME ?? join(process.env.HOME!, ".cache");
  env.PATH = `${folder}/bin:${process.env.PATH}`;
  env.FLEETCALL_HOME = join(folder, AWKWARD, "home");
  const calls = () => {
    const all = readFileSync(join(folder, "calls"), "utf8").trim().split("\n");
    return all.filter((call) => !call.includes(" show "));
  };
  return { ...operator, home: env.FLEETCALL_HOME, calls };
}

function withFleet() {
  const machine = newMachine();
  writeHome(machine.home, { url: absent.url, token: "secret" });
  return { ...machine, file: machine.write("lamp.yaml", YAML) };
}

/** Has systemd verify a unit, and gives what it made of it. */
function parsed(path: string, scope: "--user" | "--system", folder: string) {
  const env = { PATH: process.env.PATH, HOME: folder, XDG_RUNTIME_DIR: folder };
  const verify = (more = {}) =>
    spawnSync("systemd-analyze", [scope, "verify", "--man=no", path], { env: { ...env, ...more }, encoding: "utf8" });
  const { status, stderr } = verify();
  expect([status, stderr.split("\n").filter((line) => line.includes("fleetcall"))]).toEqual([0, []]);
  const dump = verify({ SYSTEMD_LOG_LEVEL: "debug" }).stdout;
  const values = (key: string) =>
    Array.from(dump.matchAll(new RegExp(`^\\s+${key}: (.*)`, "gm")), ([, value]) => value);
  // The dump quotes as a shell does. systemd turns "$$" into "$" only when it starts the command.
  const words = execFileSync("sh", ["-c", `printf '%s\\n' ${values("Command Line")[0]}`], { encoding: "utf8" });
  return {
    command: words
      .trimEnd()
      .split("\n")
      .map((word) => word.replace(/\$\$|\$\{\w+\}/g, (found) => (found === "$$" ? "$" : ""))),
    cwd: values("WorkingDirectory")[0],
    env: Object.fromEntries(values("Environment").map((pair) => pair.split(/=(.*)/))),
  };
}

test("the units of a control plane and a device work, from a folder with an awkward name", async () => {
  const { json, type, write, folder, home, calls } = newMachine();
  const ends: (() => Promise<unknown>)[] = [];
  const boot = (path: string) => {
    const { command, cwd, env } = parsed(path, "--user", folder);
    const child = spawn(command[0], command.slice(1), { cwd, env, stdio: "ignore" });
    const exit = once(child, "exit");
    ends.unshift(() => (child.kill(), exit));
  };
  try {
    const plane = await json("service", "install", "--user", "--port", "0");
    expect(calls()).toEqual([
      "systemctl --user daemon-reload",
      `systemctl --user enable ${plane.name}.service`,
      `loginctl enable-linger ${process.getuid!()}`,
      `systemctl --user restart ${plane.name}.service`,
    ]);
    boot(plane.path);
    await until("the control plane runs", () => existsSync(join(home, "client.json")));

    write(`${AWKWARD}/${AWKWARD}.yaml`, YAML);
    const device = await json("service", "install", `${AWKWARD}/${AWKWARD}.yaml`, "--user", "--id", "lamp");
    expect(readFileSync(device.path, "utf8")).not.toContain("fc_");
    await json("context", "add", "other", "--url", absent.url, "--token", "secret");
    await json("context", "use", "other");
    boot(device.path);
    await until(
      "the device is online",
      async () => (await json("device", "show", "lamp", "--context", "default")).online,
    );

    const again = await type("service", "install", `${AWKWARD}/${AWKWARD}.yaml`, "--user", "--id", "lamp");
    expect(again).toMatchObject({ code: 1, stdout: expect.stringContaining("installed for the context default") });
  } finally {
    const exits: unknown[] = [];
    for (const end of ends) exits.push(await end());
    // Anything else would count as a failure, and be restarted.
    expect(exits).toEqual(ends.map(() => [0, null]));
  }
});

test("installing again changes nothing, and uninstalling needs no file", async () => {
  const { type, json, file, calls } = withFleet();
  const restarts = () => calls().filter((call) => call.includes("restart")).length;
  const first = await type("service", "install", file, "--user");
  expect([first.code, tooWide(first.stdout)]).toEqual([0, []]);
  expect([(await json("service", "install", "lamp.yaml", "--user")).change, restarts()]).toEqual(["unchanged", 1]);
  const { change, path, name } = await json("service", "install", file, "--user", "--id", "other");
  expect([change, restarts()]).toEqual(["updated", 2]);
  expect(await type("service", "status", file, "--user")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/active \(running\)\nenabled +yes/),
  });

  rmSync(file);
  expect((await type("service", "uninstall", file, "--user")).stdout).toContain("Stopped and removed");
  expect([existsSync(path), calls().at(-2)]).toEqual([false, `systemctl --user disable --now ${name}.service`]);
  expect(await json("service", "uninstall", file, "--user")).toMatchObject({ removed: false });
  expect(await type("service", "status", file, "--user")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("not installed"),
  });

  writeFileSync(path, "[Service]\n");
  writeFileSync(file, YAML);
  for (const verb of ["install", "uninstall"])
    expect(await type("service", verb, file, "--user")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("left alone"),
    });
  expect(readFileSync(path, "utf8")).toBe("[Service]\n");
});

test("--print changes nothing, and gives root a unit for the whole machine", async () => {
  const { run, write, folder, home, file } = withFleet();
  writeHome(contextFolder("lab", home), { url: absent.url, token: "secret" });
  const { stdout } = await run(["service", "install", file, "--print", "--context", "lab"]);
  const isRoot = process.getuid!() === 0;
  expect(stdout).toContain(`WantedBy=${isRoot ? "multi-user" : "default"}.target`);
  const { env } = parsed(write("fleetcall-printed.service", stdout), isRoot ? "--system" : "--user", folder);
  expect(env).toMatchObject({ FLEETCALL_HOME: home, FLEETCALL_CONTEXT: "lab" });
  expect(existsSync(join(folder, "calls"))).toBe(false);
});

test.each([
  [["bad.yaml"], {}, "bad.yaml"],
  [[""], {}, "It is empty"],
  [["two\nlines.yaml"], {}, "control character"],
  [["lamp.yaml", "--lan"], {}, "--lan is for the control plane"],
  [["lamp.yaml", "--context", "lba"], {}, "no context"],
  [["lamp.yaml"], { FLEETCALL_TOKEN: "secret" }, "fleetcall context add"],
  [["lamp.yaml"], { FLEETCALL_HOME: "empty" }, "has no fleet"],
  [["lamp.yaml"], { STAND_IN_FAILS: "systemctl" }, "systemd does not run"],
])("install %j with %j is refused, and writes nothing", async (args, env, text) => {
  const { run, write, folder } = withFleet();
  write("bad.yaml", "functoins: {}\n");
  const { code, stdout } = await run(["service", "install", "--user", ...args], { env, columns: 80 });
  expect([code === 0, stdout.replaceAll("\n", " "), existsSync(join(folder, ".config"))]).toEqual([
    false,
    expect.stringContaining(text),
    false,
  ]);
});

test("install says what the service will lack", async () => {
  const { run, file } = withFleet();
  const env = { STAND_IN_FAILS: "loginctl", HTTPS_PROXY: absent.url };
  const { stdout } = await run(["service", "install", file, "--user"], { env, columns: 80 });
  expect(stdout).toMatch(/only while you are logged in[^]*does not get these variables: .*HTTPS_PROXY/);
});

test("launchd's file is a property list, and other systems get a clear refusal", () => {
  const command = ["/bin/node", `<&> ${AWKWARD}`];
  const service: Service = {
    name: "n",
    kind: "device",
    context: "a--b",
    command,
    folder: "/",
    variables: { A: "]]>" },
  };
  const path = newOperator().write("n.plist", launchd(false).textOf(service));
  const read = "import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], 'rb'))))";
  expect(JSON.parse(execFileSync("python3", ["-c", read, path], { encoding: "utf8" }))).toMatchObject({
    ProgramArguments: command,
    EnvironmentVariables: service.variables,
    KeepAlive: { SuccessfulExit: false },
  });
  expect(readServiceFile(path)?.context).toBe("a--b");
  expect(() => initSystem({}, "win32")).toThrow("systemd on Linux, or launchd on macOS");
});
