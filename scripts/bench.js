// `npm run bench`. The benchmark is bundled first, so that no loader is among what it measures.
import { readdirSync } from "node:fs";
import { runNode } from "./project.js";
import { setUp } from "./setup.js";

await setUp();
const { build } = await import("esbuild");
const workers = readdirSync("test/bench/workers").map((file) => `test/bench/workers/${file}`);
await build({
  entryPoints: ["test/bench/main.ts", ...workers],
  entryNames: "[name]",
  outdir: ".cache/bench",
  bundle: true,
  packages: "external",
  // Without the paths of tsconfig.json, "fleetcall" is the built package.
  tsconfigRaw: {},
  format: "esm",
  platform: "node",
});
runNode([".cache/bench/main.js", ...process.argv.slice(2)], { stdio: "inherit" });
