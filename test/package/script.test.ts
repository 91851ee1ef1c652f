// What the release script refuses, and the workflows. Nothing here needs an install or a build.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "@jest/globals";
import { runProgram } from "../support/programs.ts";
import { commitAll, useMachines } from "./machine.ts";
import { ACTIONLINT, HELM, SHELLCHECK } from "./tools.ts";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const { newClone, newFolder } = useMachines();
const clone = await newClone({ HELM });
const first = (await clone.run("git", ["rev-parse", "HEAD"])).trim();
const release = (...args) => clone.run("node", ["scripts/release.js", ...args]);
const setVersion = (to) => clone.run("node", ["scripts/set-version.js", to]);
const changes = () => clone.run("git", ["diff", "--unified=0"]);

beforeEach(() => clone.run("sh", ["-c", `git reset --hard ${first} && git clean -dxf`]));

test.each([
  ["package.json", `"version": "${version}"`],
  ["package-lock.json", `\n  "version": "${version}"`],
  ["package-lock.json", `      "version": "${version}"`],
  ["python/pyproject.toml", `version = "${version}"`],
  ["deploy/helm/fleetcall/Chart.yaml", `\nversion: ${version}`],
  ["deploy/helm/fleetcall/Chart.yaml", `appVersion: ${version}`],
])("another version in %s is refused: %j", async (file, line) => {
  clone.write(file, readFileSync(file, "utf8").replace(line, line.replace(version, "9.9.9")));
  await expect(release()).rejects.toThrow(new RegExp(`disagree[^]*${file}: 9.9.9[^]*set-version`));
  expect(existsSync(join(clone.folder, "release"))).toBe(false);
});

test("one command sets the version everywhere, and takes nothing but a version", async () => {
  for (const bad of ["", "v1.2.3", "1.2", "1.2.3-rc.1", "01.2.3"])
    await expect(setVersion(bad)).rejects.toThrow("is not a version");
  expect(await changes()).toBe("");
  await setVersion("9.8.7");
  expect((await changes()).match(/^\+[^+].*/gm)).toEqual(Array(6).fill(expect.stringContaining("9.8.7")));
  expect(await release("--only=chart")).toContain("fleetcall-chart-9.8.7.tgz");
});

test("a tag must name the version, and the commit that is built", async () => {
  const tagged = () => release("--only=image", `--tag=v${version}`);
  await expect(release("--tag=v9.9.9")).rejects.toThrow(`needs "v${version}"`);
  await clone.run("git", ["tag", `v${version}`]);
  await tagged();
  clone.write("notes.txt", "");
  await expect(tagged()).rejects.toThrow(/Commit or remove[^]*notes.txt/);
  await commitAll(clone);
  await expect(tagged()).rejects.toThrow("is on another commit");
});

test("a missing tool or a bad flag is named before anything is built", async () => {
  const without = (name, part) => clone.run("node", ["scripts/release.js", part], { env: { [name]: "/absent" } });
  await expect(without("HELM", "--only=chart")).rejects.toThrow("name it in HELM");
  await expect(without("PYTHON", "--only=python")).rejects.toThrow("pip install build");
  await expect(release("--only=wheel")).rejects.toThrow("full, edge, python, chart, image");
  await expect(release("--image=example.com/fleetcall:1")).rejects.toThrow("with no tag");
  await expect(release("--repository=owner/name")).rejects.toThrow("https://HOST/OWNER/NAME");
  expect(await clone.run("git", ["status", "--porcelain", "--ignored"])).toBe("");
});

test("an earlier release is replaced only by a whole one, and no other file is touched", async () => {
  const out = newFolder();
  await release("--only=chart", `--out=${out}`);
  await release("--only=image", `--out=${out}`);
  const files = ["SHA256SUMS", `fleetcall-image-context-${version}.tar.gz`];
  expect(readdirSync(out)).toEqual(files);
  clone.write("deploy/helm/fleetcall/values.yaml", "[");
  await expect(release("--only=chart", `--out=${out}`)).rejects.toThrow("values.yaml");
  writeFileSync(join(out, "notes.txt"), "");
  await expect(release("--only=image", `--out=${out}`)).rejects.toThrow("holds notes.txt");
  expect(readdirSync(out)).toEqual([...files, "notes.txt"]);
});

test("another clone gives the same chart and context, whatever ignored files it has", async () => {
  const other = await newClone({ HELM });
  for (const secret of [".env", "deploy/helm/fleetcall/.env"]) other.write(secret, "TOKEN=1");
  const parts = ["--only=chart", "--only=image"];
  expect(await other.run("node", ["scripts/release.js", ...parts])).toBe(await release(...parts));
});

test("actionlint accepts the workflows", async () => {
  const files = readdirSync(".github/workflows").map((name) => join(".github/workflows", name));
  expect(await runProgram(ACTIONLINT, ["-shellcheck", SHELLCHECK, ...files])).toBe("");
});
