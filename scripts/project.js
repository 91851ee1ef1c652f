// What the scripts share. Nothing here may import a package: on a fresh clone none is installed yet.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The folders that are compiled into dist/. */
export const LAYERS = ["proto", "core", "client", "services", "edge-agent", "gateway", "cli"];

export const FOR_NODE = { bundle: true, format: "esm", platform: "node", target: "node20.19" };

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

export const readJson = (path) => (existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : undefined);

export function filesIn(folder) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => (entry.isDirectory() ? filesIn(join(folder, entry.name)) : join(folder, entry.name)))
    .sort();
}

/** Runs a program, and exits as it did if it fails. Its output goes to stderr, which keeps stdout for results. */
export function run(program, args, options = {}) {
  const { status, error } = spawnSync(program, args, { stdio: ["ignore", 2, 2], ...options });
  if (error) console.error(error.message);
  if (status !== 0) process.exit(status ?? 1);
}

export const runNode = (args, options) => run(process.execPath, args, options);
