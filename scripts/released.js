// The releases that today's code must stay compatible with, each built once into the user's cache.
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached } from "./tool-cache.js";

/** Oldest first. Add a release here once it is published, and never remove one. */
export const RELEASES = [{ version: "0.1.0", commit: "46cf4df0650cb866819726e756f2029c5ada7fa1" }];

const ROOT = fileURLToPath(new URL("..", import.meta.url));

function run(cwd, program, args) {
  // What an outer npm hands down, such as its prefix, is about this checkout.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_.*prefix$/i.test(name)));
  const { status, error, stdout, stderr } = spawnSync(program, args, { cwd, env, encoding: "utf8" });
  if (status !== 0) throw new Error(`"${program} ${args.join(" ")}" failed:\n${error?.message ?? stdout + stderr}`);
}

function checkCommit({ version, commit }) {
  if (spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: ROOT }).status === 0) return;
  throw new Error(
    `Release ${version} is built from the commit ${commit}, which this copy of the project lacks. ` +
      'In a shallow clone, run "git fetch --unshallow". In GitHub Actions, check out with "fetch-depth: 0".',
  );
}

/** The folder of a built release. */
export function buildRelease(release) {
  return cached(`release ${release.version} from the commit ${release.commit}`, (folder) => {
    checkCommit(release);
    const archive = join(folder, "source.tar");
    run(ROOT, "git", ["archive", `--output=${archive}`, release.commit]);
    run(folder, "tar", ["-xf", archive]);
    rmSync(archive);
    run(folder, "npm", ["ci", "--include=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"]);
    run(folder, "npm", ["run", "build"]);
  });
}

/** For a script to call before the tests, so that their workers do not each make the same build. */
export function buildReleases() {
  try {
    for (const release of RELEASES) buildRelease(release);
  } catch (error) {
    console.error(error.message);
    process.exit(1);
  }
}
