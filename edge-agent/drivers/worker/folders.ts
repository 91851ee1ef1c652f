// What lies inside a worker's folders and should not.
import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from "node:path";

/** Both programs read the paths in their rules as patterns. */
const PATTERN_MARKS = sep === "/" ? /[*?[\]{}\\]/ : /[*?[\]{}]/;

/** The hosts' project files. They name hooks and servers, which the owner's next session would run without confinement. */
export const HOST_SETTINGS = [".claude", ".codex", ".cursor", ".gemini", ".vscode", ".mcp.json"];

export function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** Without symbolic links, as far as the path exists. */
export function realPathOf(given: string): string {
  const path = resolve(given);
  if (existsSync(path)) return realpathSync(path);
  return dirname(path) === path ? path : join(realPathOf(dirname(path)), basename(path));
}

/** The real paths of those that are inside one of the folders. */
export function pathsInside(paths: readonly string[], folders: readonly string[]): string[] {
  return [...new Set(paths.map(realPathOf))].filter((path) => folders.some((folder) => isInside(path, folder)));
}

/** Sorts private paths into those that a program's rules can close, and those that stay open inside its folders. */
export function sortPrivatePaths(
  paths: readonly string[],
  folders: readonly string[],
): { hidden: string[]; exposed: string[] } {
  const real = [...new Set(paths.map(realPathOf))];
  const closable = real.filter((path) => !PATTERN_MARKS.test(path) && !folders.some((each) => isInside(each, path)));
  const hidden = closable.filter((path) => !closable.some((other) => other !== path && isInside(path, other)));
  const open = real.filter((path) => !hidden.some((other) => isInside(path, other)));
  return { hidden, exposed: pathsInside(open, folders) };
}
