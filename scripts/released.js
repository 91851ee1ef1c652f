// The releases that today's code must stay compatible with, each built once into the user's cache.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** Oldest first. Add a release here once it is published, and never remove one. */
export const RELEASES = [{ version: "0.1.0", commit: "46cf4df0650cb866819726e756f2029c5ada7fa1" }];

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const UNFINISHED = "unfinished-";
/** No build takes this long, so an unfinished one that is older was interrupted. */
const ABANDONED_MS = 3_600_000;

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

function removeAbandoned(cache) {
  for (const name of readdirSync(cache).filter((each) => each.startsWith(UNFINISHED))) {
    const madeAtMs = statSync(join(cache, name), { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
    if (Date.now() - madeAtMs > ABANDONED_MS) rmSync(join(cache, name), { recursive: true, force: true });
  }
}

/** The folder of a built release. It gets its name only once it is whole, so an interrupted build is never used. */
export function buildRelease(release) {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "fleetcall", "releases");
  const folder = join(cache, release.commit);
  if (existsSync(folder)) return folder;
  checkCommit(release);
  console.error(`Building release ${release.version} into ${folder}…`);
  mkdirSync(cache, { recursive: true });
  removeAbandoned(cache);
  const unfinished = mkdtempSync(join(cache, UNFINISHED));
  try {
    const archive = join(unfinished, "source.tar");
    run(ROOT, "git", ["archive", `--output=${archive}`, release.commit]);
    run(unfinished, "tar", ["-xf", archive]);
    rmSync(archive);
    const flags = ["--include=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
    run(unfinished, "npm", ["ci", ...flags]);
    run(unfinished, "npm", ["run", "build"]);
    renameSync(unfinished, folder);
  } catch (error) {
    // Another run may have finished first.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(unfinished, { recursive: true, force: true });
  }
  return folder;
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
