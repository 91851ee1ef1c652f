// `bridge mcp` against the reference servers.
import { readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { freePort } from "../support/ports.ts";
import { isRunning, runProgram, usePrograms } from "../support/programs.ts";
import { scratchFolders } from "../support/scratch.ts";
import { useBridges } from "./rig.ts";

const rig = useBridges();
const scratch = scratchFolders();
const start = usePrograms();
const reference = (name: string) => `test/bridges/programs/node_modules/@modelcontextprotocol/${name}/dist/index.js`;
const EVERYTHING = reference("server-everything");
const SLOW = "trigger-long-running-operation";

const bridgeTo = (id: string, ...args: string[]) => rig.bridge(["mcp", "--id", id, "--", process.execPath, ...args]);
const childOf = async ({ child }) => Number(await runProgram("pgrep", ["-P", String(child.pid)]));

/** Resolves once the tool has begun, to a way to wait for its outcome. */
async function beginSlow(id: string) {
  const stream = rig.fleet.stream(`device(${id}).function(${SLOW})`, { duration: 50, steps: 500 }, { timeoutMs: 4000 });
  const items = stream[Symbol.asyncIterator]();
  await items.next();
  return async () => {
    while (!(await items.next()).done);
    return stream.result();
  };
}

test("tools are functions, with their schemas, hints, progress and images", async () => {
  const { found } = await bridgeTo("all", EVERYTHING, "stdio");
  expect(found).toMatchObject({ devices: [{ device_id: "all", category: "mcp-server", online: true }], skipped: [] });
  expect(await rig.call("all", "echo", { message: "grüß" })).toMatchObject({ result: { text: "Echo: grüß" } });
  expect(await rig.call("all", "get-sum", { a: "1", b: 2 })).toMatchObject({ outcome: "rejected" });
  expect((await rig.call("all", "get-structured-content", { location: "Chicago" })).result).toHaveProperty("humidity");
  expect((await rig.call("all", "get-tiny-image")).result.content).toMatchObject([{ media_type: "image/png" }]);
  const { stdout } = await rig.cli([
    "invoke",
    `device(all).function(${SLOW})`,
    "--params",
    '{"duration":1,"steps":3}',
    "--stream",
  ]);
  const lines = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toMatchObject([...[1, 2, 3].map((progress) => ({ chunk: { progress, total: 3 } })), { success: true }]);
});

test("one selector calls the same tool on several servers, and isError is failed", async () => {
  const folders = [scratch(), scratch()].map((folder) => realpathSync(folder));
  await Promise.all(folders.map((folder, at) => bridgeTo(`files-${at}`, reference("server-filesystem"), folder)));
  const path = join(folders[0], "note.txt");
  const written = await rig.fleet.invokeMany("device(via:mcp).function(write_file)", { path, content: "hello" });
  expect(written).toMatchObject({
    results: [{ device_id: "files-0" }],
    errors: [{ device_id: "files-1", outcome: "failed", error: { message: expect.stringContaining("Access denied") } }],
  });
  expect(readFileSync(path, "utf8")).toBe("hello");
  const { results } = await rig.fleet.discover("device(files-0).function(direction:write)");
  expect(results.map(({ name }) => name).sort()).toEqual(["create_directory", "edit_file", "move_file", "write_file"]);
});

test("the server gets none of the bridge's secrets, and ends with the bridge", async () => {
  const env = { HASS_TOKEN: "hunter2", ITS_OWN_KEY: "kept" };
  const bridge = await rig.bridge(["mcp", "--id", "nosy", "--", process.execPath, EVERYTHING, "stdio"], { env });
  const { text } = (await rig.call("nosy", "get-env")).result;
  expect(JSON.parse(text)).toMatchObject({
    ITS_OWN_KEY: "kept",
    FLEETCALL_HOME: expect.stringContaining("fleetcall-mcp-"),
  });
  for (const secret of [rig.cluster.token, "hunter2"]) expect(text).not.toContain(secret);
  const server = await childOf(bridge);
  bridge.child.kill();
  expect(await bridge.ended).toMatchObject({ code: 0 });
  expect(await isRunning(server)).toBe(false);
});

test("a server that dies in mid-call leaves the call unknown, and is started again", async () => {
  const bridge = await bridgeTo("mortal", EVERYTHING, "stdio");
  const [rest, first] = [await beginSlow("mortal"), await childOf(bridge)];
  process.kill(first, "SIGKILL");
  expect(await rest()).toMatchObject({ outcome: "unknown" });
  await bridge.printed("stderr", /ended with SIGKILL[^]*Connected again/);
  await rig.seen("mortal", (device) => device.online);
  expect(await rig.call("mortal", "echo", { message: "back" })).toHaveProperty("result");
  expect(await childOf(bridge)).not.toBe(first);
});

test("a server on HTTP is offline while it is away, and works again after its restart", async () => {
  const port = await freePort();
  const serve = async () => {
    const args = ["--import", "./test/bridges/programs/only-loopback.js", EVERYTHING, "streamableHttp"];
    const server = start(process.execPath, args, { env: { PORT: String(port) } });
    await server.printed(/listening/);
    return server;
  };
  const server = await serve();
  await rig.bridge(["mcp", "--id", "web", "--server", `http://127.0.0.1:${port}/mcp`]);
  expect(await rig.call("web", "get-sum", { a: 1, b: 2 })).toMatchObject({
    result: { text: expect.stringContaining("3") },
  });
  const rest = await beginSlow("web");
  await server.stop();
  expect(await rest()).toMatchObject({ outcome: "unknown" });
  await rig.seen("web", (device) => !device.online);
  await serve();
  await rig.seen("web", (device) => device.online);
  expect(await rig.call("web", "echo", { message: "back" })).toHaveProperty("result");
});

test("a server of only the newest revision works, with odd names and stray output", async () => {
  const bridge = await bridgeTo("modern", "test/bridges/programs/modern-server.js");
  const { results } = await rig.fleet.discover("device(modern).function(*)");
  expect(results.map(({ name }) => name)).toEqual([expect.stringMatching(/^Tur-offnen-\w{8}$/)]);
  expect(await rig.call("modern", results[0].name)).toMatchObject({ result: { text: "opened" } });
  await bridge.printed("stderr", /A line of its output was ignored/);
});

test("a malformed tool is skipped, and the others work", async () => {
  const { found } = await bridgeTo("sloppy", "test/bridges/programs/sloppy-server.js");
  expect(found.skipped.map(({ what }) => what)).toEqual(["the tool no_schema", "the tool with no name"]);
  expect(await rig.call("sloppy", "on_second_page")).toMatchObject({ result: { text: "done" } });
});

test("a server that cannot start is an error that says why", async () => {
  const script = join(scratch(), "broken.js");
  writeFileSync(script, 'console.error("no API key"); process.exit(3);');
  const run = async (...args: string[]) => {
    const { code, stdout, stderr } = await rig.cli(["bridge", "mcp", "--id", "broken", ...args]);
    expect(code).not.toBe(0);
    return stderr + stdout;
  };
  expect(await run("--", process.execPath, script)).toMatch(/no API key[^]*exit code 3/);
  expect(await run("--", "no-such-server")).toMatch(/no-such-server: it is not installed/);
  expect(await run("--server", `http://127.0.0.1:${await freePort()}/mcp`)).toMatch(/ECONNREFUSED/);
  expect(await rig.device("broken")).toBeUndefined();
});
