// Two tenants of one cluster stand for two fleets. The name of the token tells which one a command reached.
import { existsSync, readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "@jest/globals";
import { contextFolder } from "../../client/endpoint/contexts.ts";
import { markJoined, writeHome, writeHomeFile } from "../../client/endpoint/home.ts";
import { freePort } from "../support/ports.ts";
import { startCli } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { tooWide, useAbsentFleet, useOperators } from "../support/operator.ts";

const fleet = useFleet();
const absent = useAbsentFleet();
const newOperator = useOperators();
const tokens = { home: "", lab: "" };

beforeAll(async () => {
  for (const name of ["home", "lab"] as const)
    tokens[name] = (await fleet.clients[0].access.createToken(name, { role: "admin", tenant: name })).token;
});

function withTwoFleets(current: string) {
  const operator = newOperator();
  writeHome(operator.home, { url: fleet.cluster.url, token: tokens.home });
  writeHome(contextFolder("lab", operator.home), { url: fleet.cluster.url, token: tokens.lab });
  writeHomeFile(join(operator.home, "context.json"), { current });
  return operator;
}

test("an operator joins two fleets, adds a third, switches and removes", async () => {
  const { run, type, json, home } = newOperator();
  const invite = async (name: string) => (await fleet.clients[0].access.invite({ role: "viewer", name })).code;
  await run(["join", await invite("first")]);
  expect((await type("whoami")).stdout).not.toContain("Context");
  const code = await invite("second");
  expect(await type("join", code)).toMatchObject({ code: 1, stdout: expect.stringContaining("--context NAME") });
  expect((await type("join", code, "--context", "plant")).stdout).toContain("fleetcall context use plant");
  await run(["context", "add", "lab", "--url", fleet.cluster.url, "--token", "-"], { stdin: `${tokens.lab}\n` });
  expect(statSync(join(home, "contexts/lab/client.json")).mode & 0o777).toBe(0o600);

  await run(["context", "use", "lab"]);
  const { stdout } = await type("context", "list");
  expect(stdout).toMatch(/ default +joined as first +http.*\n\* +lab +added +http.*\n +plant +joined as second/);
  expect(tooWide(stdout)).toEqual([]);
  expect(stdout + JSON.stringify(await json("context", "list"))).not.toContain("fc_");
  expect((await type("estop", "device(none)")).stdout).toContain(`Context: lab (${fleet.cluster.url})`);
  expect(await json("leave", "--context", "plant")).toMatchObject({ name: "second", revoked: true });

  expect((await type("context", "remove", "lab")).stdout).toContain("It was the current context");
  expect(await run(["whoami"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining('no context "lab"'),
  });
});

test("flags come before variables, and variables before the current context", async () => {
  const { run } = withTwoFleets("default");
  const { url, token } = fleet.cluster;
  const variables = { FLEETCALL_URL: url, FLEETCALL_TOKEN: token };
  const cases: [string, string[], Record<string, string>?][] = [
    ["lab", ["--context", "lab", "whoami"], variables],
    ["lab", ["whoami"], { FLEETCALL_CONTEXT: "lab" }],
    ["home", ["whoami", "--context=default"], { FLEETCALL_CONTEXT: "lab" }],
    ["lab", ["token", "--context", "lab", "list"]],
    ["lab", ["status", "--context", "lab"]],
    ["default", ["whoami"], variables],
    ["default", ["whoami", "--url", url, "--token", token], { FLEETCALL_CONTEXT: "lab" }],
  ];
  for (const [tenant, args, env] of cases)
    expect([args, await run(args, { env })]).toEqual([
      args,
      { code: 0, stdout: expect.stringContaining(`"tenant":"${tenant}"`), stderr: "" },
    ]);
});

test.each([
  [["whoami", "--context", "lba"], 1, "The contexts are: default, lab."],
  [["context", "use", "../lab"], 1, "cannot be the name"],
  [["context", "add", "lab", "--url", "ELSEWHERE", "--token", "t"], 1, "exists already"],
  [["whoami", "--url", "ELSEWHERE"], 1, "There is no token for"],
  [["whoami", "--context", "lab", "--url", "ELSEWHERE"], 2, "either --context or --url"],
  [["--context", "lab", "whoami", "--context", "default"], 2, "only once"],
  [["--context", "lab", "demo"], 2, "takes no --context"],
  [["down", "--context", "lab"], 1, "cannot act on the context lab"],
  [["down"], 0, "for the local system, not for the context lab"],
  [["backup", "file"], 1, "cannot act on the context lab"],
  [["restore", "file"], 1, "cannot act on the context lab"],
  [["leave"], 1, "context remove lab"],
])("with another context current, %j exits %i", async (args, code, text) => {
  expect(await withTwoFleets("lab").type(...args.map((arg) => (arg === "ELSEWHERE" ? absent.url : arg)))).toMatchObject(
    { code, stdout: expect.stringContaining(text) },
  );
});

test("a fleet that is down and a refused token get advice about their context", async () => {
  const { run, home } = newOperator();
  writeHome(home, { url: fleet.cluster.url, token: "fc_wrong" });
  markJoined(home, { name: "pi", tenant: "default" });
  writeHome(contextFolder("lab", home), { url: `http://127.0.0.1:${await freePort()}`, token: "t" });
  const [down, stored, given, doctor] = await Promise.all([
    run(["whoami", "--context", "lab"]),
    run(["whoami"]),
    run(["whoami", "--token", "fc_other"]),
    run(["doctor"]),
  ]);
  expect(down.stderr).toContain("Nothing was sent. Check that the fleet of the context lab is running.");
  expect(stored.stderr).toMatch(/know the token\. Replace the token stored in the context default\..*fleetcall leave/);
  expect(given.stderr).toContain("Check --token");
  expect(doctor.stdout).toContain("stored in the context default");
});

test("run attaches to the current context, and starts no local system", async () => {
  const { start, write, home, json } = newOperator();
  await json("context", "add", "lab", "--url", fleet.cluster.url, "--token", tokens.lab);
  await start("run", write("lamp.mjs", 'export default { id: "lamp" };')).printed("stdout", /"devices":1/);
  expect(await json("status")).toMatchObject({ tenant: "lab", devices: { online: 1 } });
  expect(existsSync(join(home, "local.json"))).toBe(false);
});

test("an MCP host stays with its fleet when the operator switches", async () => {
  const { run, type, folder, home, env } = withTwoFleets("lab");
  const entry = () => JSON.parse(readFileSync(join(folder, ".cursor/mcp.json"), "utf8")).mcpServers.fleetcall;
  expect((await type("mcp", "install", "cursor")).stdout).toContain("stays with the context lab");

  // An entry that names no context, as one written before there were any.
  writeHome(home, { url: absent.url, token: "t" });
  const server = startCli(["mcp"], { env, columns: 200 });
  const send = (message: object) => server.child.stdin!.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
  const clientInfo = { name: "test", version: "1" };
  send({ id: 1, method: "initialize", params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo } });
  send({ id: 2, method: "tools/call", params: { name: "discover", arguments: { selector: "device(*)" } } });
  const answer = await server.printed("stdout", /"result":\{"content.*\n/).finally(() => server.child.stdin!.end());
  expect(answer).toContain(absent.url);
  await server.ended;

  await run(["context", "use", "default"]);
  await run(["mcp", "install", "cursor", "--read-only"]);
  expect(entry().args.slice(1)).toEqual(["mcp", "--context", "lab", "--read-only"]);
  renameSync(contextFolder("lab", home), contextFolder("moved", home));
  expect((await run(["doctor", "--context", "moved"])).stdout).toContain("context lab, which does not exist");
  renameSync(contextFolder("moved", home), contextFolder("lab", home));
  await run(["mcp", "install", "cursor", "--token", "narrow"]);
  expect(entry().args).not.toContain("--context");
  expect(entry().env).toMatchObject({ FLEETCALL_URL: fleet.cluster.url, FLEETCALL_TOKEN: "narrow" });
  await run(["mcp", "install", "cursor", "--context", "default"]);
  expect(entry().args.slice(-2)).toEqual(["--context", "default"]);
  expect(Object.keys(entry().env)).not.toContain("FLEETCALL_TOKEN");
});
