import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { isRunning } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";

afterAll(() => runCli(["down"], { env }));
const newFolder = scratchFolders();
const start = backgroundCommands();
const env = { FLEETCALL_HOME: newFolder() };
beforeAll(() => runCli(["up", "--detach", "--port", "0"], { env }));

function folderWith(files: Record<string, string>): string {
  const folder = newFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

async function invoke(name: string, ...params: string[]) {
  const flags = params.flatMap((param) => ["--param", param]);
  return JSON.parse((await runCli(["invoke", `device(d).function(${name})`, ...flags], { env })).stdout);
}

test("a file's slips are shown in the terminal, and its command gets what was typed", async () => {
  const cwd = folderWith({
    "d.yaml": `id: d
functions:
  install:
    labels: { safety: critcal }
    params: { properties: { version: { enum: [2.9, 2.10] }, offset: { type: number } } }
    run: [echo, "{{version}}", "{{offset}}"]`,
  });
  const device = await start(["run", "d.yaml"], { cwd, env, columns: 80 });
  expect(await device.printed("stdout", /attached/)).toMatch(/^warning: d\.yaml, line 4: .*mean\scritical\?/ms);
  expect((await invoke("install", "version=2.10", "offset=-1.50")).result.stdout).toBe("2.10 -1.50");
  device.child.stdin.write("\x03");
  await device.ended;
});

test("a key under status.text that the status lacks is named", async () => {
  const cwd = folderWith({ "d.yaml": "id: t\nstatus: { run: [echo, fw=2.10], text: [fww] }" });
  const device = await start(["run", "d.yaml"], { cwd, env });
  expect(await device.printed("stderr", /\n/)).toContain('status.text names "fww"');
});

test("a module's slips are warnings too", async () => {
  const cwd = folderWith({ "d.js": 'export default { id: "m", functions: { eStop: { handler() {} } } };' });
  const device = await start(["run", "d.js"], { cwd, env });
  expect(await device.printed("stderr", /\n/)).toMatch(/^warning: d\.js, device "m", functions\.eStop: An emergency/);
});

test("a script that starts a daemon succeeds and frees its slot, and the daemon can print after the device has gone", async () => {
  const cwd = folderWith({
    "start.sh": `(for i in $(seq 600); do test -e go && break; sleep 0.1; done
      seq 100000 && seq 100000 >&2 && touch "printed-$1") &
      echo started`,
    "d.yaml": `id: d
functions:
  start: { params: { properties: { n: {} } }, run: [sh, start.sh, "{{n}}"], max_processes: 1 }
  fail: { run: [sh, -c, "sleep 60 & echo $! > pid; exit 3"] }`,
  });
  const device = await start(["run", "d.yaml"], { cwd, env });
  try {
    for (const n of ["a", "b"])
      expect((await invoke("start", `n=${n}`)).result).toEqual({ stdout: "started", exit_code: 0 });
    expect((await invoke("fail")).error.code).toBe("command_failed");
    await until("its child has ended", async () => !(await isRunning(Number(readFileSync(join(cwd, "pid"))))));
    device.child.kill();
    await device.ended;
  } finally {
    writeFileSync(join(cwd, "go"), "");
  }
  await until("both have printed", () => ["a", "b"].every((n) => existsSync(join(cwd, `printed-${n}`))));
});
