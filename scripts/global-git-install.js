// For `npm install -g git+…`, npm prepares a temporary clone with a second npm, which inherits "-g". That one
// replaces the folder that the first is filling, dependencies and all, with a link to the clone; the clone is then
// deleted. These two steps put the folder and its dependencies back.
import { cpSync, existsSync, lstatSync, mkdirSync, realpathSync, rmSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { readJson } from "./project.js";

/** Turns the link back into a folder and gives its path. Gives nothing in any other kind of install. */
export function restoreGlobalFolder() {
  // npm sets the first only while it prepares a git dependency, so the link that `npm link` makes is left alone.
  const { _PACOTE_NO_PREPARE_: preparesGit, npm_config_global_prefix: prefix } = process.env;
  if (!preparesGit || !prefix) return undefined;
  const folder = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", readJson("package.json").name);
  const linksHere =
    existsSync(folder) && lstatSync(folder).isSymbolicLink() && realpathSync(folder) === realpathSync(".");
  if (!linksHere) return undefined;
  unlinkSync(folder);
  mkdirSync(folder, { recursive: true });
  // Parts of packages that the first npm wrote through the link.
  rmSync("node_modules", { recursive: true, force: true, maxRetries: 5 });
  return folder;
}

/** Copies the installed packages that the product needs at run time into `folder`. */
export function restoreDependencies(folder) {
  rmSync(join(folder, "node_modules"), { recursive: true, force: true, maxRetries: 5 });
  for (const [path, { dev }] of Object.entries(readJson("package-lock.json").packages)) {
    if (path !== "" && !dev && existsSync(path)) cpSync(path, join(folder, path), { recursive: true });
  }
}
