// The package as users get it: installed into a clean environment outside the checkout.
import { copyFileSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, jest, test } from "@jest/globals";
import { useFleet } from "../support/fleet.ts";
import { runProgram, usePrograms } from "../support/programs.ts";
import { packageEnvironment } from "../support/python.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

jest.setTimeout(300_000);
const bin = await packageEnvironment();
const fleet = useFleet();
const newFolder = scratchFolders();
const start = usePrograms();

const BROADCAST = `
import json, pathlib, fleetcall, fleetcall.tools
assert pathlib.Path(fleetcall.__file__).with_name("py.typed").exists() and fleetcall.tools.fleet_tools()
fleet = fleetcall.connect()
print(json.dumps(fleet.await_replies(fleet.broadcast("function(set_light)", {"on": True})["correlation_id"])))`;

async function buildWheel(): Promise<string> {
  const folder = newFolder();
  await runProgram(`${bin}/python`, ["-m", "build", "--outdir", folder, resolve("python")], { cwd: folder });
  return join(
    folder,
    readdirSync(folder).find((name) => name.endsWith("-py3-none-any.whl"))!,
  );
}

// test/package installs the wheel.
test("installed from a git URL, it runs the lamp example and a broadcast", async () => {
  const gitUrl = `git+${pathToFileURL(resolve("."))}#subdirectory=python`;
  const cwd = newFolder();
  const python = join(cwd, "venv/bin/python");
  await runProgram("python3", ["-m", "venv", "venv"], { cwd });
  await runProgram(python, ["-m", "pip", "install", "--quiet", gitUrl], { cwd });
  copyFileSync("python/examples/lamp.py", join(cwd, "lamp.py"));
  const env = { PYTHONPATH: undefined, FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: fleet.cluster.token };
  const lamp = start(python, ["lamp.py"], { cwd, env });
  await until("the lamp is online", async () => (await fleet.clients[0].discover("device(lamp-1)")).matched);
  const { replies } = JSON.parse(await runProgram(python, ["-c", BROADCAST], { cwd, env }));
  expect(replies).toMatchObject([{ device_id: "lamp-1", result: { on: true } }]);
  expect([await lamp.stop("SIGINT"), lamp.output]).toEqual([0, ""]);
  await until("the lamp has left", async () => !(await fleet.clients[0].discover("device(lamp-1)")).matched);
});

test("it and all that it needs have wheels for a 32-bit Raspberry Pi", async () => {
  const folder = newFolder();
  const target = ["--only-binary=:all:", "--platform=linux_armv7l", "--python-version=3.11", `--dest=${folder}`];
  await runProgram(`${bin}/python`, ["-m", "pip", "download", "--quiet", ...target, await buildWheel()]);
  expect(readdirSync(folder).join()).toMatch(/httpx.*protobuf.*websockets/);
});

test("the extra for Device Connect brings all that its bridge imports", async () => {
  const cwd = newFolder();
  const [python, options] = [join(cwd, "venv/bin/python"), { cwd, env: { PYTHONPATH: undefined } }];
  await runProgram("python3", ["-m", "venv", "venv"], options);
  await runProgram(python, ["-m", "pip", "install", "--quiet", `${resolve("python")}[device-connect]`], options);
  const importing = "import fleetcall._device_connect.bridge; print('imported')";
  expect(await runProgram(python, ["-c", importing], options)).toBe("imported\n");
});
