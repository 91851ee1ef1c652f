import { rmSync } from "node:fs";
import { normalize } from "node:path";
import { build } from "esbuild";
import { bundleCommand } from "./bundle-command.js";
import { bundleConsole, CONSOLE_APP } from "./bundle-console.js";
import { bundleLibrary } from "./bundle-library.js";
import { filesIn, FOR_NODE, LAYERS, runNode } from "./project.js";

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
  runNode(["node_modules/@bufbuild/buf/bin/buf", "generate"]);
  rmSync("dist", { recursive: true, force: true });
  await build({
    entryPoints: LAYERS.flatMap(filesIn).filter(
      (file) => /(?<!\.test|\.d)\.ts$/.test(file) && !file.startsWith(normalize(CONSOLE_APP)),
    ),
    outdir: "dist",
    outbase: ".",
    ...FOR_NODE,
    plugins: [compiledImports],
  });
  await Promise.all([bundleCommand(), bundleConsole(), bundleLibrary()]);
  if (types) runNode(["node_modules/typescript/bin/tsc", "--project", "scripts/tsconfig.types.json"]);
}
