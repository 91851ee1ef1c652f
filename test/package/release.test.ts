// A fresh clone runs the demo and builds one release. Each file of it is then installed outside the checkout and used.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, jest, test } from "@jest/globals";
import { parseAllDocuments } from "yaml";
import { packageEnvironment } from "../support/python.ts";
import { testDevicePackage } from "./device-package.ts";
import { buildImage } from "./image.ts";
import { expectDemo, useMachines } from "./machine.ts";
import { expectTypesToCompile, LAMP, type Released } from "./released.ts";
import { HELM } from "./tools.ts";

jest.setTimeout(600_000);
const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const REPOSITORY = "https://example.com/owner/fleetcall";
const IMAGE = "registry.example.com/fleetcall";
const PYTHON = join(await packageEnvironment(), "python");

// First, so that all has stopped before the folders are deleted.
afterAll(() => Promise.allSettled([building, server.run(command, ["down"])]));
const { newFolder, newMachine, newClone } = useMachines();
const clone = await newClone({ HELM, PYTHON });
const server = newMachine();
const command = join(server.folder, "node_modules/.bin/fleetcall");
const fleetcall = async (...args) => JSON.parse(await server.run(command, [...args, "--json"]));
const fileOf = (name: string) => join(clone.folder, "release", name.replace("VERSION", version));
const released: Released = { version, fileOf, newMachine, fleetcall };
let start;
let building;

async function buildFromContext() {
  const builder = newMachine();
  await builder.run("tar", ["-xf", fileOf("fleetcall-image-context-VERSION.tar.gz")]);
  return buildImage(builder.folder, builder, newFolder);
}

beforeAll(async () => {
  const builtAt = () => statSync(join(clone.folder, "dist/cli/main.js")).mtimeMs;
  const onlyNpm = { FLEETCALL_NATS_SERVER: undefined, FLEETCALL_NATS_SOURCES: "npm", XDG_CACHE_HOME: newFolder() };
  const demo = await clone.run("npm", ["start", "--", "--once"], { env: onlyNpm });
  const firstBuild = builtAt();
  const help = await clone.run("npm", ["start", "--", "--help"]);
  start = { demo, help, builtAgain: builtAt() !== firstBuild };

  const flags = [`--tag=v${version}`, `--repository=${REPOSITORY}`, `--image=${IMAGE}`];
  await clone.run("npm", ["run", "release", "--", ...flags]);
  // It takes longest, so it goes on beside the other tests. Its own test reports a failure.
  (building = buildFromContext()).catch(() => {});
  server.write("package.json", '{"type": "module"}');
  await server.run("npm", ["install", fileOf("fleetcall-VERSION.tgz")]);
  await fleetcall("up", "--detach", "--port=0");
});

test("npm start in a fresh clone runs the demo with only npm, and builds only the first time", () => {
  expectDemo(start.demo);
  expect(start).toMatchObject({ help: expect.stringContaining("--once"), builtAgain: false });
});

test("the release has six files of one version, each with its checksum, and leaves the clone clean", async () => {
  const endings = ["VERSION-py3-none-any.whl", "VERSION.tar.gz", "VERSION.tgz", "chart-VERSION.tgz"];
  const names = [...endings, "edge-VERSION.tgz", "image-context-VERSION.tar.gz"].map(
    (ending) => `fleetcall-${ending.replace("VERSION", version)}`,
  );
  expect(readdirSync(fileOf("."))).toEqual(["SHA256SUMS", ...names]);
  const checked = await clone.run("sha256sum", ["--check", "--strict", "SHA256SUMS"], { cwd: fileOf(".") });
  expect(checked).toBe(names.map((name) => `${name}: OK\n`).join(""));
  expect(await clone.run("git", ["status", "--porcelain"])).toBe("");
});

test.each(["fleetcall", "fleetcall-edge"])("%s names its repository, and has no scripts", async (name) => {
  const args = ["-xOf", fileOf(`${name}-VERSION.tgz`), "package/package.json"];
  const manifest = JSON.parse(await clone.run("tar", args));
  expect(manifest).toMatchObject({ name, version, repository: { url: `git+${REPOSITORY}.git` } });
  expect(manifest.scripts).toBeUndefined();
});

describe("the full package", () => {
  test("its system serves the console, and its modules load and have types", async () => {
    expect(await server.run(command, ["--version"])).toBe(`${version}\n`);
    expect(await (await fetch((await fleetcall("status")).gateway_url)).text()).toContain("main.js");
    const names = { edge: "fleetcall/edge", testing: "fleetcall/testing", client: "fleetcall" };
    // Connect's own declarations need the DOM's.
    await expectTypesToCompile(server, names, "es2023,dom");
  });

  test("it runs a module that imports the device package, in a folder where nothing is installed", async () => {
    const elsewhere = newMachine();
    elsewhere.write("lamp.ts", LAMP("fleetcall-edge", "fleetcall-edge/client"));
    await server.start(command, ["run", join(elsewhere.folder, "lamp.ts"), "--id=by-full"]).printed(/"devices":1/);
    expect((await fleetcall("invoke", "by-full", "compare_copies")).result).toEqual({ knows_errors: true });
  });
});

describe("the device package", () => testDevicePackage(released));

test("a device from the wheel joins and answers a call", async () => {
  const { run, start, write, folder } = newMachine();
  const python = join(folder, "venv/bin/python");
  // Giving the new environment a pip of its own would take longer than all the rest.
  await run("python3", ["-m", "venv", "--without-pip", "venv"]);
  await run(PYTHON, ["-m", "pip", "--python", python, "install", fileOf("fleetcall-VERSION-py3-none-any.whl")]);
  const facts = `import importlib.metadata as m, importlib.resources as r, fleetcall.tools as t
print(m.version("fleetcall"), (r.files("fleetcall") / "py.typed").is_file(), len(t.fleet_tools()) > 0)`;
  expect(await run(python, ["-c", facts])).toBe(`${version} True True\n`);

  await run(python, ["-m", "fleetcall", "join", (await fleetcall("invite")).code, "--name=lamp-1"]);
  write("lamp.py", readFileSync("python/examples/lamp.py", "utf8"));
  await start(python, ["-m", "fleetcall", "run", "lamp.py", "--id=lamp-1"]).printed(/is online/);
  expect((await fleetcall("invoke", "lamp-1", "set_light", "on=true")).result).toEqual({ on: true });
});

test("the packaged chart runs every role from the release's image", async () => {
  const secrets = ["adminToken", "nats", "tls"].map((key) => `--set=${key}.existingSecret=own`);
  const rendered = await newMachine().run(HELM, [
    "template",
    "test",
    fileOf("fleetcall-chart-VERSION.tgz"),
    ...secrets,
  ]);
  const deployments = parseAllDocuments(rendered)
    .map((document) => document.toJS())
    .filter((object) => object?.kind === "Deployment");
  const images = deployments.map(({ spec }) => spec.template.spec.containers[0].image);
  expect(images).toEqual(Array(3).fill(`${IMAGE}:${version}`));
});

test("the image's context builds, has only what production needs, and runs all its roles in the demo", async () => {
  const { cwd, env, entrypoint, user } = await building;
  const { run } = newMachine();
  expect(user).toMatch(/^[1-9]/);
  const unwanted = ["node_modules/typescript", "node_modules/jest", "core"];
  expect(unwanted.filter((path) => existsSync(join(cwd, path)))).toEqual([]);
  const [program, ...args] = entrypoint;
  expect(await run(program, [...args, "--version"], { cwd, env })).toBe(`${version}\n`);
  expectDemo(await run(program, [...args, "demo", "--once"], { cwd, env }));
});
