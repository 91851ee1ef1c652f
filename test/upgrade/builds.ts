// The builds that the tests compare: each release's, and this checkout's.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { buildRelease, RELEASES } from "../../scripts/released.js";

export interface Build {
  readonly version: string;
  /** The root of its built sources. */
  readonly folder: string;
  /** The `fleetcall` command's script. */
  readonly main: string;
  /** What its package.json exports, such as `./edge`. */
  readonly exports: Record<string, { types: string; default: string; browser?: string }>;
  /** Imports an entry point, such as `./edge`. */
  load(entry: string, condition?: "default" | "browser");
  /** Imports a file by its path in the folder. */
  loadFile(path: string);
}

/** Jest fails when imports that share a module are under way at once. */
let importing: Promise<unknown> = Promise.resolve();

function buildIn(folder: string): Build {
  const { version, bin, exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const loadFile = (path: string) => (importing = importing.then(() => import(pathToFileURL(join(folder, path)).href)));
  const load = (entry: string, condition = "default") => loadFile(exports[entry][condition]);
  return { version, folder, main: join(folder, bin.fleetcall), exports, load, loadFile };
}

export const current = buildIn(fileURLToPath(new URL("../..", import.meta.url)));

/** Oldest first. */
export const released: Build[] = RELEASES.map((release) => buildIn(buildRelease(release)));

/** The release from which a rolling upgrade must work. */
export const previous = released.at(-1)!;
