import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "@jest/globals";
import { testDevice } from "fleetcall/testing";
import { isRunning } from "../../test/support/programs.ts";
import { scratchFolders } from "../../test/support/scratch.ts";
import { until } from "../../test/support/until.ts";
import { readCommandFile } from "./command-file.ts";

const newFolder = scratchFolders();
const started = [];
let folder: string;
afterEach(() => Promise.all(started.splice(0).map((device) => device.stop())));

function read(text: string | Buffer) {
  writeFileSync(join((folder = newFolder()), "device.yaml"), text);
  return readCommandFile(join(folder, "device.yaml"));
}

async function start(text: string | Buffer) {
  started.push(await testDevice(await read(text)));
  return started.at(-1);
}

const withFunction = (entry: string) => start(`functions:\n  f: {params: {properties: {a: {}, b: {}}}, ${entry}}`);

test("params arrive as arguments, variables and stdin, and never meet a shell", async () => {
  const a = '$(touch pwned); `touch pwned` "x" {{b}}';
  const script = `'printf "%s|" "$@" "$A"; cat'`;
  const device = await withFunction(`run: [sh, -c, ${script}, sh, "{{a}}", "--b={{b}}", 1.10, 007], env: {A: "{{a}}"}`);
  expect((await device.invoke("f", { a })).result).toEqual({
    stdout: `${a}|1.10|007|${a}|${JSON.stringify({ a })}`,
    exit_code: 0,
  });
  expect((await device.invoke("f", { a: ["x", 2], b: "-y" })).result.stdout).toMatch(/^x\|2\|--b=-y\|/);
  expect(existsSync(join(folder, "pwned"))).toBe(false);
});

test.each([["-rf"], ["--help"], ["+cmd"], [-1], [["ok", "-x"]], ["a\0b"]])(
  "%j cannot become an option, and nothing runs",
  async (a) => {
    const device = await withFunction('run: [touch, ran, "{{a}}"]');
    expect(await device.invoke("f", { a })).toMatchObject({ outcome: "rejected", error: { code: "invalid_params" } });
    expect(existsSync(join(folder, "ran"))).toBe(false);
  },
);

test.each([
  ['run: [printf, "%s", --, "{{a}}"]', { result: { stdout: "---1" } }],
  ["run: [echo, '{\"n\": 1}'], output: json", { result: { n: 1 } }],
  ["run: [printf, abc], output: image/png", { result: { media_type: "image/png", base64: "YWJj" } }],
  ["run: [seq, 3], output: lines", { result: { lines: ["1", "2", "3"] } }],
  ["run: [sh, -c, exit 3], ok_exit_codes: [3]", { result: { exit_code: 3 } }],
  [
    "run: [sh, -c, echo jammed >&2; exit 3]",
    { error: { code: "command_failed", message: "sh ended with exit code 3. jammed" } },
  ],
  ["run: [echo, no], output: json", { error: { code: "command_failed" } }],
  ["run: [no-such-program]", { error: { code: "command_not_started" } }],
  ["run: [yes], max_output: 64KB", { error: { code: "limit_exceeded" } }],
  ["run: [sleep, 60], timeout: 50ms", { error: { code: "timeout" } }],
])("%s", async (entry, expected) => {
  expect(await (await withFunction(entry)).invoke("f", { a: -1 })).toMatchObject(expected);
});

test.each(["text", "lines"])(
  "cancelling a %s function ends its whole process group, even one that ignores SIGTERM",
  async (output) => {
    const device = await withFunction(
      `output: ${output}, max_processes: 1, run: [sh, -c, 'trap "" TERM; sleep 60 & echo $! > pid; wait']`,
    );
    const cancel = new AbortController();
    const call = device.invoke("f", {}, { signal: cancel.signal });
    const pid = await until(
      "it runs",
      () => existsSync(join(folder, "pid")) && Number(readFileSync(join(folder, "pid"))),
    );
    expect([await isRunning(pid), (await device.invoke("f")).error.code]).toEqual([true, "limit_exceeded"]);
    cancel.abort();
    expect(await call).toMatchObject({ outcome: "failed", error: { code: "cancelled" } });
    await until("it has ended", async () => !(await isRunning(pid)));
  },
);

test("a status command that fails at the start does not keep the device away, but one that is missing does", async () => {
  const device = await start("status: {run: [sh, -c, 'echo no sensor >&2; exit 3']}");
  expect(device.status).toEqual({ status_error: expect.stringContaining("no sensor") });
  await expect(start("status: {run: [no-such-program]}")).rejects.toThrow(/not installed/);
});

test("status and events come from commands, in a file as Windows saves it", async () => {
  const text = `id: 007\nlabels: {version: 1.10}\nstatus: {run: [printf, 'load=0.5\\nmode=eco\\n']}
events:\n  said: {run: [sh, -c, 'echo one; sleep 60']}\n  read: {run: [sh, -c, 'echo 7; sleep 60'], output: json}\n`;
  const device = await start(Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"));
  expect([device.device.id, device.status]).toEqual(["007", { load: 0.5, mode: "eco" }]);
  await until("both have come", () => device.events.length === 2);
  expect(device.events).toEqual(
    expect.arrayContaining([
      { event: "said", payload: { line: "one" } },
      { event: "read", payload: { value: 7 } },
    ]),
  );
});

test.each([
  ["id: a\nfunctions:\n  f:\n    rnu: [ls]", 4, '"rnu" is unknown'],
  ["functions:\n  f:\n    run: ls -l", 3, "expected a list"],
  ['functions:\n  f:\n    run:\n      - ls\n      - "{{path}}"', 5, "not among params"],
  ['functions:\n  f:\n    params: {properties: {a: {}}}\n    run: ["{{a}}"]', 4, "cannot choose the program"],
  ['functions:\n  f:\n    params: {properties: {a: {}}}\n    run: [ls, "--{{a}}"]', 4, "cannot choose an option"],
  ['functions:\n  f:\n    params: {properties: {a: {}}}\n    run: [sudo, bash, -ec, "echo {{a}}"]', 4, "run as code"],
  ["functions:\n  f:\n    run: [ls]\n    params: {path: {type: string}}", 4, "properties"],
  ["functions:\n  f:\n    run: [ls]\n    params: {type: thing}", 4, "not usable"],
  ["functions:\n  f:\n    run: [ls]\n    timeout: soon", 4, "not a duration"],
  ["events:\n  device_online:\n    run: [ls]", 2, "control plane"],
  ["labels: {}\nid: a b", 2, "not a device id"],
  ["id: a\nfunctions:\n\tf: {}", 3, "not valid YAML"],
])("the mistake in %j is on line %i", async (text, line, message) => {
  await expect(read(text)).rejects.toThrow(new RegExp(`device.yaml, line ${line}: .*${message}`));
});

test("the example makes this host a device", async () => {
  const host = await testDevice(await readCommandFile("examples/host.yaml"));
  started.push(host);
  expect(host.status.load).toEqual(expect.any(Number));
  expect((await host.invoke("uptime")).result.seconds).toBeGreaterThan(0);
  expect((await host.invoke("disk")).result.stdout).toMatch(/\/$/);
  expect(await host.invoke("service_status", { unit: "--all" })).toMatchObject({ outcome: "rejected" });
});
