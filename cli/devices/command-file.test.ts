import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "@jest/globals";
import { RawJson } from "fleetcall";
import { testDevice } from "fleetcall/testing";
import { isRunning } from "../../test/support/programs.ts";
import { scratchFolders } from "../../test/support/scratch.ts";
import { until } from "../../test/support/until.ts";
import { readCommandFile } from "./command-file.ts";

const newFolder = scratchFolders();
const started = [];
let folder: string;
let warnings: string[];
afterEach(() => Promise.all(started.splice(0).map((device) => device.stop())));

function read(text: string | Buffer) {
  writeFileSync(join((folder = newFolder()), "device.yaml"), text);
  warnings = [];
  return readCommandFile(join(folder, "device.yaml"), {}, (warning) => warnings.push(warning));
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
  [
    "run: [sh, -c, echo tray 2; echo jammed >&2; exit 3]",
    { error: { message: "sh ended with exit code 3. jammed\nstdout: tray 2" } },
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
  [
    "functions:\n  f:\n    run: [ls]\n    params:\n      properties:\n        a: {type: int}",
    6,
    "Did you mean integer",
  ],
  ["id: a\nstatus:\n  run: [df -h]", 3, "Put a comma between"],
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

test.each([
  ["{enum: [2.9, 2.10]}", '"2.10"', "2.10"],
  ["{enum: [2.9, 2.10]}", "2.10", "2.10"],
  ["{enum: [2.9, 2.10]}", "2.9", "2.9"],
  ["{enum: [2.1, 2.10]}", '"2.1"', "2.1"],
  ["{enum: [007, 0x1F]}", '"007"', "007"],
  ["{enum: [1.0, 1.5]}", "1", "1.0"],
  ["{type: number, enum: [2.9, 2.10]}", "2.1", "2.10"],
  ["{type: number}", "2.10", "2.10"],
  ["{type: number}", "12345678901234567891", "12345678901234567891"],
  ["{type: integer}", "3.0", "3"],
  ["{type: array, items: {type: number}}", "[1.50, -2]", "1.50 -2"],
  ["{type: integer}", "-5", "-5"],
  ["{}", "-0", "0"],
  ["{const: 4e2}", '"4e2"', "4e2"],
  ["{default: 2.10}", undefined, "2.10"],
  ["{type: string, default: 7}", undefined, "7"],
  ["{type: string, default: true}", undefined, "true"],
  ["{type: number, default: -2.50}", undefined, "-2.50"],
  ["{type: integer, default: 010}", undefined, "10"],
  ["{default: 0755}", undefined, "0755"],
  ["{type: integer, default: 12345678901234567891}", undefined, "12345678901234567891"],
])("the param %s, sent as %s, reaches the program as %s", async (schema, sent, printed) => {
  const device = await start(`functions: {f: {params: {properties: {v: ${schema}}}, run: [echo, "{{v}}"]}}`);
  const answer = await device.invoke("f", new RawJson(sent ? `{"v": ${sent}}` : "{}"));
  expect(answer).toMatchObject({ result: { stdout: printed } });
});

test("a listed value is on stdin in the type that its caller sent, and the file is told to name one", async () => {
  const device = await start("functions: {f: {params: {properties: {v: {enum: [0.25, 0.50]}}}, run: [cat]}}");
  expect((await device.invoke("f", { v: 0.5 })).result.stdout).toBe('{"v":0.50}');
  expect((await device.invoke("f", { v: "0.50" })).result.stdout).toBe('{"v":"0.50"}');
  expect(warnings).toEqual([expect.stringContaining("0.50 makes this param text")]);
});

test.each([
  ["identity: {volts: 12.0}", "or 12 for the number"],
  ["functions: {f: {labels: {safety: true}, run: [echo]}}", "Use one of stop, critical"],
  ['functions: {f: {run: [echo, a, "|", wc]}}', 'No shell reads "|"'],
  ['functions: {f: {params: {properties: {n: {}}}, run: [echo, "{n}", "{{n}}", "${n}"]}}', "write {{n}}"],
  ["functions: {f: {params: {properties: {n: {minimum: 5, maximum: 1}}}, run: [echo]}}", "no value fits"],
  ["functions: {f: {params: {properties: {n: {type: integer, enum: [1, a]}}}, run: [echo]}}", 'The choice "a"'],
])("%s gets one warning", async (text, warning) => {
  await read(text);
  expect(warnings).toEqual([expect.stringContaining(warning)]);
});

test("a script with Windows line ends is named as that", async () => {
  const script = join(newFolder(), "crlf.sh");
  writeFileSync(script, "#!/bin/sh\r\necho hi\r\n", { mode: 0o755 });
  await read(`functions: {f: {run: [${script}]}}`);
  expect(warnings).toEqual([expect.stringContaining("Windows line ends")]);
});

test("a number keeps its digits in a variable and on stdin", async () => {
  const entry = `params: {properties: {v: {type: number}}}, env: {V: "{{v}}", W: 1.10}`;
  const device = await start(`functions: {f: {${entry}, run: [sh, -c, 'echo $V $W; cat']}}`);
  expect((await device.invoke("f", new RawJson('{"v": 2.10}'))).result.stdout).toBe('2.10 1.10\n{"v":2.10}');
});

test.each([
  ['"{{n}}"', { n: "-rf" }],
  ['"{{n}}{{text}}"', { n: -1, text: "rf" }],
])("text cannot become an option by way of a number, in %s", async (argument, params) => {
  const schema = "{properties: {n: {type: [number, string]}, text: {type: string}}}";
  const device = await start(`functions: {f: {params: ${schema}, run: [echo, ${argument}]}}`);
  expect(await device.invoke("f", params)).toMatchObject({ outcome: "rejected" });
});

test("an identity keeps as text each number that would be printed differently", async () => {
  const { identity } = await read(
    "identity: {a: 2.10, b: 007, c: [4e2, 0x1F, 1.0, 12e4567], cores: 4, kg: 21.5, ok: true, d: !!float 2.10}",
  );
  const texts = { a: "2.10", b: "007", c: ["4e2", "0x1F", "1.0", "12e4567"] };
  expect(identity).toEqual({ ...texts, cores: 4, kg: 21.5, ok: true, d: 2.1 });
});

test.each([
  [`t=21.50\na="2.10"\nb='2.10'\nfw=2.10`, { t: 21.5, a: "2.10", b: "2.10", fw: "2.10" }],
  ["a=007\nb=12e4567\nc=4e2\nd=1e+06", { a: "007", b: "12e4567", c: "4e2", d: 1e6 }],
  ['{"t": 21.50, "fw": 2.10}', { t: 21.5, fw: "2.10" }],
])("the status %j keeps its readings as numbers, and what is marked as text", async (printed, status) => {
  expect((await start(`status: {run: [echo, ${JSON.stringify(printed)}], text: [fw]}`)).status).toEqual(status);
});

const inFunction = (line: string) => `functions:\n  f:\n    ${line.startsWith("run") ? "" : "run: [ls]"}\n    ${line}`;
const withParam = (schema: string) => inFunction(`params:\n      properties:\n        a: ${schema}`);

test.each([
  [withParam("{type: number, minimun: 0}"), 6, "Did you mean minimum?"],
  [withParam("{type: array, items: {max: 3}}"), 6, "Did you mean maximum?"],
  [withParam("{description: Slow, then fast}"), 6, "put that text in quotes"],
  [
    withParam("{type: boolean, default: no}"),
    6,
    'default "no" does not fit its own schema: must be boolean. Write true',
  ],
  [withParam("{enum: [a, b], default: c}"), 6, 'default "c" does not fit'],
  [inFunction("params: {type: object, path: {type: string}}"), 4, 'belongs under "properties"'],
  [inFunction("params: {properties: {file: {}}, required: [flie]}"), 4, "Did you mean file?"],
  [inFunction("labels: {safety: critcal}"), 4, "Did you mean critical?"],
  [inFunction("labels: {safety: [Stop]}"), 4, "Did you mean stop?"],
  [inFunction("labels: {direction: raed}"), 4, "Did you mean read?"],
  [inFunction("labels: {direction: read/write}"), 4, "Did you mean [read, write]?"],
  [inFunction("labels: {saftey: stop}"), 4, "Did you mean safety?"],
  ["id: a\nlabels: {catagory: pump}", 2, "Did you mean category?"],
  ["events:\n  e: {run: [ls], labels: {safety: critcal}}", 2, "Did you mean critical?"],
  ...["e-stop", "eStop", "estpo", "emergency_stop"].map((name) => [
    `functions:\n  ${name}: {run: [ls]}`,
    2,
    "estop or",
  ]),
  [inFunction("run: [no-such-program]"), 4, "not installed"],
  [inFunction("run: [df -h]"), 4, "Put a comma between"],
  [inFunction("run: [./device.yaml]"), 4, "not executable"],
  [inFunction("cwd: nowhere"), 4, "is missing"],
])("%j loads, with a warning for line %i", async (text: string, line, message: string) => {
  await read(text);
  expect(warnings).toEqual([expect.stringContaining(`device.yaml, line ${line}: `)]);
  expect(warnings[0]).toContain(message);
});

test("labels, names and notes of one's own get no warning", async () => {
  await read(`labels: {rotation: 90, location_id: 4}
functions:
  stop: {run: [ls], labels: {safety_zone: a, direction: north}}
  e_stop: {run: [ls], labels: {safety: stop}}
  estop_reset:
    run: [ls]
    params:
      $defs: {speed: {type: number}}
      properties: {minimun: {$ref: "#/$defs/speed", default: 1, unit: mm, x-max: 3}, o: {default: {maximun: 1}}}`);
  expect(warnings).toEqual([]);
});

test.each([
  ["run: [echo, {{a}}]"],
  ["run: [echo, {{ a }}]"],
  ["run: [echo, --name={{a}}]"],
  ["run: [echo, {{a}}.txt]"],
  ["run: [echo, x/{{a}}/y, z]"],
  ["run:\n      - echo\n      - {{a}}"],
  ["run:\n      - echo\n      - {{a}}.txt"],
  ["run:\n      - echo\n      - {{a}} {{a}}"],
  ["env: {A: {{a}}}"],
  ["env: {A: x{{a}}}"],
  ["env:\n      A: {{a}}"],
  ["env:\n      A: {{a}}/bin"],
  ["cwd: {{a}}"],
])("%j says that the param needs quotes", async (entry) => {
  const text = inFunction(entry);
  await expect(read(`${text}\n    timeout: 1s`)).rejects.toThrow(
    `line ${text.split("\n").length}: YAML reads {{ as the start of a map. Put the value in quotes, as in "{{a}}".`,
  );
});

test("bytes that are not UTF-8 are replaced, and no limit cuts a character in two", async () => {
  const print = (code: string) => `run: [${JSON.stringify(process.execPath)}, -e, ${JSON.stringify(code)}]`;
  const device = await start(`functions:
    bytes: {run: [printf, 'a\\377b']}
    long: {output: lines, ${print('console.log("a" + "😀".repeat(40000))')}}
    fails: {${print('for (const say of [console.log, console.error]) say("😀".repeat(3000)); process.exitCode = 1')}}`);
  expect((await device.invoke("bytes")).result.stdout).toBe("a\ufffdb");
  const { lines } = (await device.invoke("long")).result;
  expect(lines).toEqual([`a${"😀".repeat(32767)}`, "😀".repeat(7233)]);
  expect((await device.invoke("fails")).error.message).toMatch(/exit code 1\. 😀+\nstdout: 😀+$/u);
});

test.each([
  ["a Markdown fence", "```yaml\nid: a\nfunctions: {f: {run: [ls]}}\n```\n"],
  ["no-break spaces", "id:\u00a0a\nfunctions:\n\u00a0\u00a0f:\u00a0{run: [ls]}"],
  [
    "keys with no value",
    "id: a\nfunctions: {f: {run: [ls], description: , labels: , params: {type: object, title: }}}",
  ],
  [
    "numbers in quotes",
    'id: a\nfunctions: {f: {run: [ls], max_processes: "2", ok_exit_codes: ["0"], params: {properties: {a: {minimum: "1"}}}}}',
  ],
])("reads a file with %s", async (_, text) => {
  const device = await start(text);
  expect([device.device.id, (await device.invoke("f")).success]).toEqual(["a", true]);
});

test("no output is lost when a child holds the pipe, and an event follows a child that outlives its script", async () => {
  const device = await start(`
functions: {f: {run: [sh, -c, 'sleep 60 & echo $! > pid; seq 100000']}}
events: {e: {run: [sh, -c, '(until test -e go; do sleep 0.05; done; echo late) &']}}`);
  const { result } = await device.invoke("f");
  process.kill(Number(readFileSync(join(folder, "pid"))));
  expect(result.stdout.split("\n")).toHaveLength(100_000);
  writeFileSync(join(folder, "go"), "");
  await until("the line has come", () => device.events.length > 0);
});
