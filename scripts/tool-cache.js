// What the suites install or build once, kept in the user's cache.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { basename, join } from "node:path";

export const TOOL_CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "fleetcall-tests");

/**
 * The folder that `install` has filled for these `contents`, now or earlier. Some tools cannot be moved, so the folder
 * stays where it was made and gets a link once it is whole. Any number of processes may do this at once.
 */
export function cached(contents, install) {
  const link = join(TOOL_CACHE, createHash("sha256").update(contents).digest("hex").slice(0, 12));
  if (existsSync(link)) return realpathSync(link);
  process.stderr.write(`Installing ${contents}…\n`);
  mkdirSync(TOOL_CACHE, { recursive: true });
  const folder = mkdtempSync(`${link}-`);
  try {
    install(folder);
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    throw error;
  }
  symlinkSync(basename(folder), `${folder}.link`);
  renameSync(`${folder}.link`, link);
  return realpathSync(link);
}

/** The bin folder of these packages of conda-forge. */
export function condaPrograms(...packages) {
  const folder = cached(packages.join(" "), (empty) => {
    const flags = [
      "--quiet",
      "--yes",
      "--override-channels",
      "--channel=conda-forge",
      `--prefix=${join(empty, "env")}`,
    ];
    const { status, error, stderr } = spawnSync("micromamba", ["create", ...flags, ...packages], { encoding: "utf8" });
    if (status !== 0)
      throw new Error(`These tests need micromamba to install ${packages.join(", ")}. ${error?.message ?? stderr}`);
  });
  return join(folder, "env/bin");
}
