import { chmodSync, existsSync, rmSync } from "node:fs";
import { build } from "esbuild";
import { filesIn, LAYERS, readJson, runNode } from "./project.js";

/** Sources import each other as `.ts`; the compiled files must name `.js`. */
const compiledImports = {
  name: "compiled-imports",
  setup(compiler) {
    compiler.onResolve({ filter: /.*/ }, ({ kind, path }) =>
      kind === "entry-point" ? undefined : { path: path.replace(/^(\..*)\.ts$/, "$1.js"), external: true },
    );
  },
};

/** Generates the protobuf code, compiles each source file into dist/, and with `types` writes the declarations. */
export async function compile({ types }) {
  if (existsSync("proto")) runNode(["node_modules/@bufbuild/buf/bin/buf", "generate"]);
  rmSync("dist", { recursive: true, force: true });
  await build({
    entryPoints: LAYERS.flatMap(filesIn).filter((file) => file.endsWith(".ts") && !/\.(test|d)\.ts$/.test(file)),
    outdir: "dist",
    outbase: ".",
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    plugins: [compiledImports],
  });
  const command = readJson("package.json").bin.fleetcall;
  if (existsSync(command)) chmodSync(command, 0o755);
  if (types) runNode(["node_modules/typescript/bin/tsc", "--project", "scripts/tsconfig.types.json"]);
}
