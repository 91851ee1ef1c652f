import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "@jest/globals";
import { runCli } from "../support/cli.ts";
import { backgroundCommands } from "../support/commands.ts";
import { scratchFolders } from "../support/scratch.ts";

afterAll(() => runCli(["down"], { env }));
const newFolder = scratchFolders();
const start = backgroundCommands();
const env = { FLEETCALL_HOME: newFolder() };

function folderWith(files) {
  const folder = newFolder();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

test("starts the local system, and runs files from a folder where nothing is installed", async () => {
  // The home remembers free ports, so that the default ones are not needed.
  await runCli(["up", "--detach", "--port", "0"], { env });
  await runCli(["down"], { env });
  const cwd = folderWith({
    "double.ts": `import { rpc } from "fleetcall/edge"; import { z } from "zod";
      export const double = rpc({ params: z.object({ n: z.number() }), handler: ({ n }): number => 2 * n });`,
    "two devices.ts": `import { double } from "./double.js";
      const ids: string[] = await Promise.resolve(["a", "b"]);
      setInterval(() => {}, 1000);
      export default ids.map((id) => ({ id, functions: { double }, disconnect: () => console.error("bye", id) }));`,
    "plain.js": `import { defineDevice } from "fleetcall/edge"; import { double } from "./double.ts";
      export default defineDevice({ id: "c", functions: { double } });`,
  });
  const { child, ended } = await start(["run", "two devices.ts"], { cwd, env });
  await start(["run", "plain.js"], { cwd, env });
  const { stdout } = await runCli(["invoke-many", "function(double)", "--param", "n=21"], { env });
  expect(JSON.parse(stdout).results.map(({ device_id, result }) => device_id + result)).toEqual(["a42", "b42", "c42"]);
  child.kill();
  expect(await ended).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Starting the local.*\nbye a\nbye b\n$/),
  });
});

test.each([
  ["d.ts", undefined, /no such file/],
  ["d.yaml", "- id: a", /simulate --fleet/],
  ["d.ts", "let a;\nexport default {,}", /syntax error at .*d\.ts:2: /],
  ["d.js", "let a;\nexport default {,}", /syntax error at .*d\.js:2: /],
  ["d.ts", "type A = 1;\n\nthrow new Error('no port');", /threw at .*d\.ts:3: no port/],
  ["d.ts", "import 'not-installed';", /Cannot find package 'not-installed'/],
  ["d.ts", "export const device = { id: 'a' };", /has no default export/],
  ["d.js", "", /has no default export/],
  ["d.ts", "export default [{ id: 'a' }, { id: 'b c' }];", /entry 2 is not a valid device/],
  ["d.ts", "export default [{ id: 'a' }, { id: 'a' }];", /two devices with the id "a"/],
])("refuses %s with %j in one line, and starts nothing", async (name, text, message) => {
  const home = newFolder();
  const cwd = folderWith(text === undefined ? {} : { [name]: text });
  const { code, stdout, stderr } = await runCli(["run", name], { cwd, env: { FLEETCALL_HOME: home } });
  expect([code, stdout, stderr.split("\n")]).toEqual([1, "", [expect.stringMatching(message), ""]]);
  expect(readdirSync(home)).toEqual([]);
});
