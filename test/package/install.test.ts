// Every way to get fleetcall, each from a fresh copy of the working tree, ending in the demo.
import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { beforeAll, expect, jest, test } from "@jest/globals";
import { findNatsServer } from "../../cli/local/nats-server.ts";
import { scratchFolders } from "../support/scratch.ts";

jest.setTimeout(600_000);
const newFolder = scratchFolders();

/** A user's environment: nothing of the `npm run` that started this test, and no nats-server fetched yet. */
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(FLEETCALL_|npm_config_(local_|global_)?prefix$)/.test(name)),
  ),
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.endsWith("node_modules/.bin"))
    .join(":"),
  XDG_CACHE_HOME: newFolder(),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
};

function run(cwd, program, ...args) {
  // A scratch global prefix, whether or not the command is meant to use it.
  const own = { FLEETCALL_HOME: newFolder(), npm_config_prefix: newFolder() };
  // For a global install from git, npm prints about a megabyte of warnings.
  return promisify(execFile)(program, args, { cwd, env: { ...env, ...own }, maxBuffer: 2 ** 26 });
}

const expectDemo = ({ stdout }) => expect(stdout).toMatch(/discover[^]*invoke[^]*broadcast[^]*await/);

async function installIntoProject(spec) {
  const project = newFolder();
  writeFileSync(join(project, "package.json"), '{"type": "module"}');
  await run(project, "npm", "install", spec);
  expectDemo(await run(newFolder(), join(project, "node_modules/.bin/fleetcall"), "demo", "--once"));
  return project;
}

async function installGlobally(spec) {
  const prefix = newFolder();
  await run(newFolder(), "npm", "install", "--global", `--prefix=${prefix}`, spec);
  expectDemo(await run(newFolder(), join(prefix, "bin/fleetcall"), "demo", "--once"));
}

const repository = newFolder();
const gitUrl = `git+${pathToFileURL(repository).href}`;

beforeAll(async () => {
  const { stdout } = await run(".", "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of stdout.split("\0").filter(existsSync)) cpSync(file, join(repository, file));
  const author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];
  await run(repository, "git", "init");
  await run(repository, "git", "add", ".");
  await run(repository, "git", ...author, "commit", "--message=Copy the working tree");
});

test("several fetches of nats-server at once leave one good copy", async () => {
  const fresh = { ...env, XDG_CACHE_HOME: newFolder() };
  const servers = await Promise.all([1, 2, 3].map(() => findNatsServer(fresh, () => {})));
  expect(servers).toEqual(Array(3).fill({ ...servers[0], canSync: true }));
  expect(readdirSync(join(servers[0].path, "..")).filter((name) => name.includes("-download-"))).toEqual([]);
});

test.concurrent("a fresh clone: npm start, again without a build, and then its tarball", async () => {
  const clone = newFolder();
  await run(clone, "git", "clone", repository, ".");
  const builtAt = () => statSync(join(clone, "dist/cli/main.js")).mtimeMs;
  expectDemo(await run(clone, "npm", "start", "--", "--once"));
  const firstBuild = builtAt();
  expect((await run(clone, "npm", "start", "--", "--help")).stdout).toContain("--once");
  expect(builtAt()).toBe(firstBuild);

  const [{ filename }] = JSON.parse((await run(clone, "npm", "pack", "--json")).stdout);
  expect((await run(clone, "git", "status", "--porcelain")).stdout).toBe("");
  await installGlobally(join(clone, filename));
  const project = await installIntoProject(join(clone, filename));

  const program = `import { connect } from "fleetcall"; import { startDevice } from "fleetcall/edge";
    console.log(typeof connect, typeof startDevice);`;
  writeFileSync(join(project, "use.js"), program);
  expect((await run(project, "node", "use.js")).stdout).toBe("function function\n");
  writeFileSync(join(project, "typed.ts"), `${program}\n// @ts-expect-error: it needs a device.\nvoid startDevice(1);`);
  const types = ["--types", "node", "--typeRoots", resolve("node_modules/@types")];
  await run(
    project,
    resolve("node_modules/.bin/tsc"),
    "--noEmit",
    "--strict",
    "--module",
    "nodenext",
    ...types,
    "typed.ts",
  );
});

test.concurrent("the git URL, into a project", () => installIntoProject(gitUrl));

test.concurrent("the git URL, globally", () => installGlobally(gitUrl));
