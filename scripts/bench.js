// `npm run bench`. The benchmark is bundled first, so that no loader is among what it measures.
import { readdirSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { runNode } from "./project.js";
import { setUp } from "./setup.js";

// The bundle measures the built checkout that it lies in.
const { values } = parseArgs({ options: { package: { type: "string", default: "." } }, strict: false });
const outdir = resolve(values.package, ".cache/bench");

await setUp();
const { build } = await import("esbuild");
const workers = readdirSync("test/bench/workers").map((file) => `test/bench/workers/${file}`);
await build({
  entryPoints: ["test/bench/main.ts", ...workers],
  entryNames: "[name]",
  outdir,
  bundle: true,
  packages: "external",
  // Without the paths of tsconfig.json, "fleetcall" is the built package.
  tsconfigRaw: {},
  format: "esm",
  platform: "node",
});
runNode([resolve(outdir, "main.js"), ...process.argv.slice(2)], { stdio: "inherit" });
