// Builds dist/: generates the protobuf code, compiles each source file, then writes the type declarations.
// `--no-types` leaves out the declarations, which are the slow part and which nothing needs at run time.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const LAYERS = ["proto/gen", "core", "client", "services", "edge-agent", "gateway", "cli"];

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const runTool = (...args) => execFileSync(process.execPath, args, { stdio: ["ignore", 2, 2] });

const sourcesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith(".ts") && !file.endsWith(".test.ts"))
    .map((file) => join(folder, file));

/** Sources import each other as `.ts`; the compiled files must name `.js`. */
const compiledImports = {
  name: "compiled-imports",
  setup(compiler) {
    compiler.onResolve({ filter: /.*/ }, ({ kind, path }) =>
      kind === "entry-point" ? undefined : { path: path.replace(/\.ts$/, ".js"), external: true },
    );
  },
};

runTool("node_modules/@bufbuild/buf/bin/buf", "generate");
rmSync("dist", { recursive: true, force: true });
await build({
  entryPoints: LAYERS.filter((layer) => existsSync(layer)).flatMap(sourcesIn),
  outdir: "dist",
  outbase: ".",
  bundle: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  plugins: [compiledImports],
});
const command = JSON.parse(readFileSync("package.json", "utf8")).bin.fleetcall;
if (existsSync(command)) chmodSync(command, 0o755);
if (!process.argv.includes("--no-types")) runTool("node_modules/typescript/bin/tsc", "--emitDeclarationOnly");
