// realInstallation() runs the command against the real hub and npm. Here local stand-ins hand out what it got.
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { delimiter, join } from "node:path";
import { afterAll, beforeEach, expect, test } from "@jest/globals";
import { startCli } from "../support/cli.ts";
import { scratchFolders } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { realInstallation } from "../../scripts/embedding-model.js";

const real = realInstallation();
const scratch = scratchFolders();
let [requests, altered] = [0, ""];
const hub = createServer(({ url }, response) => {
  requests++;
  const path = url.replace("/Xenova/all-MiniLM-L6-v2/resolve/main/", "");
  const content = readFileSync(join(real, "model", path));
  if (path === altered) content[100] ^= 1;
  response.end(content);
}).listen(0, "127.0.0.1");
await once(hub, "listening");
beforeEach(() => void ([requests, altered] = [0, ""]));
afterAll(() => void hub.close());

const WORKING_NPM = `echo "$@" > arguments; ln -s '${real}/node_modules' node_modules`;

function machine(npm: string, home = scratch()) {
  const bin = scratch();
  writeFileSync(join(bin, "npm"), `#!/bin/sh\n${npm}\n`, { mode: 0o755 });
  const env = {
    FLEETCALL_HOME: home,
    HF_ENDPOINT: `http://127.0.0.1:${(hub.address() as AddressInfo).port}`,
    PATH: bin + delimiter + process.env.PATH,
  };
  const start = (action: string) => startCli(["embeddings", action], { env });
  return { home, start, json: async (action: string) => JSON.parse((await start(action).ended).stdout) };
}

test("it installs once, mends a damaged installation, and removes it", async () => {
  const { home, json } = machine(WORKING_NPM);
  const folder = join(home, "embeddings");
  expect([(await json("status")).state, requests]).toEqual(["absent", 0]);
  // No process has so high an id.
  mkdirSync(join(home, "embeddings.new-99999999"));
  expect(await json("install")).toMatchObject({ state: "ready", folder, changed: true });
  expect(readFileSync(join(folder, "arguments"), "utf8")).toContain("--ignore-scripts");
  expect([(await json("install")).changed, requests, readdirSync(home)]).toEqual([false, 4, ["embeddings"]]);

  writeFileSync(join(folder, "model/config.json"), "{}");
  expect(await json("status")).toMatchObject({ state: "broken", problem: expect.stringContaining("checksum") });
  expect(await json("install")).toMatchObject({ state: "ready", changed: true });
  expect([(await json("remove")).removed, (await json("remove")).removed, readdirSync(home)]).toEqual([
    true,
    false,
    [],
  ]);
});

test.each([
  ["a changed byte", "onnx/model_quantized.onnx", WORKING_NPM, "expected checksum"],
  ["a failure of npm", "", "echo 'no space' >&2; exit 1", "npm failed (no space)"],
  ["a runtime that does not load", "", "true", "does not run here"],
])("%s leaves nothing behind", async (_, path, npm, reason) => {
  altered = path;
  const { home, start } = machine(npm);
  expect(await start("install").ended).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
  expect(readdirSync(home)).toEqual([]);
});

test("an interruption ends npm and leaves nothing behind", async () => {
  const pidFile = join(scratch(), "pid");
  const { home, start } = machine(`echo $$ > pid; mv pid '${pidFile}'; exec sleep 600`);
  const { child, ended } = start("install");
  await until("npm runs", () => existsSync(pidFile));
  child.kill("SIGINT");
  expect([(await ended).code, readdirSync(home)]).toEqual([130, []]);
  expect(existsSync(`/proc/${readFileSync(pidFile, "utf8").trim()}`)).toBe(false);
});
