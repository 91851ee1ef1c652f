// Takes a clone from any state to installed and built, and skips what is fresh.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn, LAYERS, readJson, run } from "./project.js";

const STAMP = ".cache/build.json";
const GENERATED = join("proto", "gen");

function isInstalled(folder = ".") {
  const installed = readJson(`${folder}/node_modules/.package-lock.json`)?.packages ?? {};
  return Object.entries(readJson(`${folder}/package-lock.json`).packages).every(
    ([path, { version, optional }]) => path === "" || optional || installed[path]?.version === version,
  );
}

function install() {
  console.error("Installing packages…");
  // An outer `npm install -g` or `npm pack --dry-run` hands its settings down; these flags undo them.
  const here = "--prefix=. --global=false --location=project --dry-run=false --package-lock-only=false";
  const flags = "--include=dev --include=optional --no-save --ignore-scripts --prefer-offline --no-audit --no-fund";
  run(`npm install ${here} ${flags}`, [], { shell: true });
}

/** A suite keeps the outside programs that it tests against in a package of its own. */
export function installPrograms(suite) {
  const cwd = `test/${suite}/programs`;
  if (!existsSync(`${cwd}/package.json`) || isInstalled(cwd)) return;
  const flags =
    "--include=dev --include=optional --ignore-scripts --prefer-offline --no-audit --no-fund --loglevel=error";
  run(`npm ci ${flags}`, [], { cwd, shell: true });
}

function fingerprint(files) {
  const hash = createHash("sha256");
  for (const file of files) hash.update(`${file}\0`).update(readFileSync(file));
  return hash.digest("hex");
}

function fingerprintInputs() {
  const sources = [...LAYERS, "scripts"].flatMap(filesIn);
  const written = sources.filter((file) => !file.startsWith(GENERATED) && !file.endsWith(".test.ts"));
  return fingerprint([...written, "package.json", "package-lock.json", "tsconfig.json", "buf.yaml", "buf.gen.yaml"]);
}

const fingerprintOutputs = () => fingerprint([GENERATED, "dist"].flatMap(filesIn));

/** `types` adds the type declarations, which nothing needs at run time. `force` builds even what is fresh. */
export async function setUp({ types = false, force = false } = {}) {
  if (!isInstalled()) install();
  const inputs = fingerprintInputs();
  const last = readJson(STAMP);
  if (!force && last?.inputs === inputs && (last.types || !types) && last.outputs === fingerprintOutputs()) return;

  console.error("Building…");
  const { compile } = await import("./compile.js");
  await compile({ types });
  mkdirSync(".cache", { recursive: true });
  writeFileSync(STAMP, JSON.stringify({ inputs, types, outputs: fingerprintOutputs() }));
}
