import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "@jest/globals";
import { writeHome } from "../../client/endpoint/home.ts";
import { scratchFolders } from "../../test/support/scratch.ts";
import { readConfigFile, writeConfigFile } from "./config-file.ts";
import { configPath, HOSTS, type Machine, type Scope } from "./hosts.ts";
import { install, printableEntry, readEntry } from "./install.ts";

const scratch = scratchFolders();
const hostNamed = (name: string) => HOSTS.find((host) => host.name === name)!;
const REMOTE = { url: "http://127.0.0.1:9", token: "s3cret" };

function setUp(name: string, content?: string | Buffer, scope: Scope = "user") {
  const host = hostNamed(name);
  const machine: Machine = { platform: process.platform, home: scratch(), cwd: scratch(), env: {} };
  const path = configPath(host, scope, machine)!;
  if (content !== undefined) {
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, content);
  }
  return {
    host,
    machine,
    path,
    run: (options = {}, env = {}) => install(host, { scope, ...options }, { ...machine, env }),
    text: () => fs.readFileSync(path, "utf8"),
    entry: () => readEntry(host, readConfigFile(path)) as { args: string[]; env?: object },
  };
}

/** Whether `after` is `before` with nothing but insertions. */
function onlyAdds(before: string, after: string) {
  let at = 0;
  return [...before].every((char) => (at = after.indexOf(char, at) + 1) > 0);
}

describe.each(HOSTS.map(({ name }) => name))("%s", (name) => {
  test("gets a private file with absolute paths, once", () => {
    const { run, entry, path } = setUp(name);
    expect([run().change, run().change]).toEqual(["added", "unchanged"]);
    expect(entry()).toMatchObject({ command: process.execPath, args: [expect.stringMatching(/^\/.*main.js$/), "mcp"] });
    expect(fs.statSync(path).mode & 0o777).toBe(0o600);
  });

  test("never gets a token in a project file or a printed entry", () => {
    const { run, text, host, machine } = setUp(name, undefined, "project");
    expect(printableEntry(host, { scope: "user", ...REMOTE }, machine).text).not.toContain("s3cret");
    if (name === "claude-desktop") return expect(run).toThrow("Leave out --project");
    run(REMOTE);
    expect(text()).toContain("FLEETCALL_TOKEN");
    expect(text()).not.toContain("s3cret");
  });
});

test.each([
  ["cursor", ""],
  ["cursor", "// nothing yet"],
  ["cursor", '{"a":1.0,"big":18446744073709551615}'],
  ["cursor", '{\r\n\t"mcpServers": {\r\n\t\t"x": {"args":[1,2]} // mine\r\n\t}\r\n}'],
  ["cursor", '{\n "mcpServers": { /* none */ },\n "z": [1,],\n}\n'],
  ["cursor", '{"mcpServers": {"fleetcall": {"env": {"A": "b",}, "timeout": 5}}}'],
  ["codex", '# top\r\nmodel = "o"\r\n[mcp_servers.x]\r\ncommand = "y" # why'],
  ["codex", 'mcp_servers = { x = { command = "y" } }\n'],
  ["codex", "mcp_servers.fleetcall.enabled = true\nz = 1\n[other]\n"],
  ["codex", '[mcp_servers]\nfleetcall = { env = { A = "b" } }\n'],
  ["codex", '[mcp_servers."fleetcall".env]\nA = "b"\n\n# next\n[other]\n'],
  ["codex", 'note = """\n[mcp_servers.fleetcall]\n"""\n'],
])("%s keeps all of %j", (name, before) => {
  const { run, text, entry, machine } = setUp(name, before);
  run(REMOTE);
  expect(onlyAdds(before, text())).toBe(true);
  expect(entry()).toMatchObject({ command: process.execPath, env: { FLEETCALL_TOKEN: "s3cret" } });
  if (before.includes("\r\n")) expect(text()).not.toMatch(/[^\r]\n/);
  expect(run(REMOTE).change).toBe("unchanged");
  run({}, { FLEETCALL_HOME: join(machine.home, ".fleetcall") });
  expect(text()).not.toContain("FLEETCALL_");
  expect(entry().args[1]).toBe("mcp");
});

test("follows the file's indentation", () => {
  const { run, text } = setUp("cursor", '{\n\t"a": 1\n}\n');
  run();
  expect(text()).toMatch(
    /^{\n\t"a": 1,\n\t"mcpServers": {\n\t\t"fleetcall": {\n\t\t\t"command.*\n.*\n\t\t}\n\t}\n}\n$/,
  );
});

test.each([
  ["cursor", '{"mcpServers":{"fleetcall":{"command":"old","args":["mcp", // why\n"--as","me"],"cwd":"/x"}}}'],
  ["codex", '[mcp_servers.fleetcall]\ncommand = "old"\nargs = ["mcp", # why\n"--as","me"]\ncwd = "/x"\n'],
])("%s keeps the user's keys, flags, comments and earlier choices", (name, before) => {
  const { run, entry, text } = setUp(name, before);
  expect(run({ ...REMOTE, readOnly: true }).change).toBe("updated");
  expect(run()).toMatchObject({ change: "unchanged", read_only: true });
  run({ readOnly: false, url: REMOTE.url });
  expect(entry()).toMatchObject({ cwd: "/x", env: { FLEETCALL_TOKEN: "s3cret" } });
  expect(entry().args.slice(1)).toEqual(["mcp", "--as", "me"]);
  expect(text()).toContain(" why\n");
  expect(() => run({ url: "http://127.0.0.1:10" })).toThrow("There is no token");
});

test("carries another home along, and leaves its admin token there", () => {
  const { run, entry, machine } = setUp("gemini");
  writeHome(join(machine.cwd, "lab"), REMOTE);
  run(REMOTE, { FLEETCALL_HOME: "lab" });
  expect(entry().env).toEqual({ FLEETCALL_HOME: join(machine.cwd, "lab") });
});

test.each([
  ["cursor", '{\n"a": 1\n"b": 2}', "line 3: comma expected"],
  ["cursor", "[]", "line 1: the file is not an object"],
  ["cursor", '{\n"mcpServers": []}', 'line 2: "mcpServers" is not an object'],
  ["cursor", '{"mcpServers": {},\n"mcpServers": {}}', 'line 2: "mcpServers" appears twice'],
  ["cursor", '{"mcpServers": {"fleetcall": {"url": "x"}}}', "connects over HTTP"],
  ["cursor", Buffer.from('{\n"a": "é"}', "latin1"), "line 2 is not UTF-8"],
  ["codex", "a = 1\nb = = 2", "line 2"],
  ["codex", "\n[[mcp_servers]]\n", 'line 2: "mcp_servers" is not a table'],
  ["codex", "mcp_servers = 1", 'line 1: "mcp_servers" is not a table'],
])("%s refuses %j", (name, before, message) => {
  const { run, path } = setUp(name, before);
  expect(run).toThrow(message);
  expect(fs.readFileSync(path).equals(Buffer.from(before))).toBe(true);
});

test.each([
  ["UTF-8", (text: string) => Buffer.from(text)],
  ["UTF-16LE", (text: string) => Buffer.from(text, "utf16le")],
  ["UTF-16BE", (text: string) => Buffer.from(text, "utf16le").swap16()],
])("keeps %s and its byte order mark", (_, encode) => {
  const plain = setUp("cursor", '{"é": "😀"}');
  const marked = setUp("cursor", encode('\uFEFF{"é": "😀"}'));
  plain.run();
  marked.run();
  expect(fs.readFileSync(marked.path).equals(encode(`\uFEFF${plain.text()}`))).toBe(true);
});

test("writes through a link, dangling or not, and keeps the mode", () => {
  const { run, path, machine } = setUp("claude-code");
  fs.symlinkSync("dotfiles/claude.json", path);
  run();
  fs.chmodSync(path, 0o664);
  expect(run(REMOTE).notes).toEqual([expect.stringContaining("chmod 600")]);
  expect(fs.lstatSync(path).isSymbolicLink()).toBe(true);
  expect(fs.statSync(path).mode & 0o777).toBe(0o664);
  expect(fs.readdirSync(join(machine.home, "dotfiles"))).toEqual(["claude.json"]);
});

test("does not overwrite what the host wrote meanwhile", () => {
  const { path, text } = setUp("cursor", "{}");
  const file = readConfigFile(path);
  fs.writeFileSync(path, '{"a":1}');
  expect(() => writeConfigFile(file, "{ }", 0o600)).toThrow("has just changed");
  expect([text(), ...fs.readdirSync(dirname(path))]).toEqual(['{"a":1}', "mcp.json"]);
});

test.each([
  ["darwin", "/u", "/u/Library/Application Support/Code/User/mcp.json"],
  ["linux", "/u", "/u/.config/Code/User/mcp.json"],
  ["win32", "C:\\u", "C:\\u\\AppData\\Roaming\\Code\\User\\mcp.json"],
] as const)("finds VS Code's file on %s", (platform, home, path) => {
  expect(configPath(hostNamed("vscode"), "user", { platform, home, cwd: home, env: {} })).toBe(path);
});
