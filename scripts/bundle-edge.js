// The code of the device package. All that it needs is bundled, since whole packages take several times the space.
import { readFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { join, relative } from "node:path";
import { isModuleNamespaceObject } from "node:util/types";
import { build } from "esbuild";
import { onlyCommands } from "./bundle-command.js";
import { bundleLean } from "./bundle-lean.js";
import { copyDeclarations } from "./bundle-types.js";
import { readJson } from "./project.js";

const LIBRARY = { edge: "edge-agent/index.ts", testing: "edge-agent/testing/index.ts", client: "client/index.ts" };
const FOR_BROWSERS = { ...LIBRARY, edge: "edge-agent/browser.ts", client: "client/browser.ts" };

/** Named by code that only the full package reaches: compiling a device's file, and starting a local system. */
const LEFT_OUT = ["esbuild", "@peculiar/x509"];

const require = createRequire(import.meta.url);

/** esbuild gives a CommonJS package that is loaded by `import()` only a default export. This adds the named ones. */
const namedExports = {
  name: "named-exports",
  setup(compiler) {
    compiler.onResolve({ filter: /^[@a-z]/ }, ({ path, kind, importer }) => {
      const isOurs = kind === "dynamic-import" && importer.endsWith(".ts");
      if (!isOurs || isBuiltin(path) || LEFT_OUT.includes(path)) return undefined;
      return isModuleNamespaceObject(require(path)) ? undefined : { namespace: "named-exports", path };
    });
    compiler.onLoad({ filter: /./, namespace: "named-exports" }, ({ path }) => {
      const names = Object.keys(require(path)).filter((name) => name !== "default");
      const contents = `const all = require("${path}"); export default all; export const { ${names.join()} } = all;`;
      return { contents, resolveDir: "." };
    });
  },
};

/** Makes advice such as `fleetcall join CODE` name the command that the machine has. */
const renamedInAdvice = (commands) => ({
  name: "renamed-in-advice",
  setup(compiler) {
    const mention = new RegExp(`\\bfleetcall(?= (${commands.join("|")})\\b)`, "g");
    compiler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      // That file has the mark in a service's file, by which each command also knows the other's services.
      relative(".", path) === join("cli", "service", "service.ts")
        ? undefined
        : { loader: "ts", contents: readFileSync(path, "utf8").replace(mention, "fleetcall-edge") },
    );
  },
});

/** Needs the project's own build, with its type declarations. */
export async function bundleEdge(outdir) {
  const { DEVICE_COMMANDS } = await import("../dist/cli/edition.js");
  // One build, so that the command and the module that it runs share one copy of the agent.
  await bundleLean({
    entryPoints: {
      ...Object.fromEntries(Object.entries(LIBRARY).map(([name, file]) => [`lib/${name}`, file])),
      "cli/main": "cli/main.ts",
      "cli/devices/import-hooks": "cli/devices/import-hooks.ts",
    },
    outdir,
    // As deep as the command's sources, so that relative paths hold.
    chunkNames: "cli/bundle/[hash]",
    packages: Object.keys(readJson("package.json").dependencies).filter((name) => !LEFT_OUT.includes(name)),
    notices: join(outdir, "LICENSES.txt"),
    define: { BUILT_FOR_DEVICES: "true" },
    minifyWhitespace: true,
    lineLimit: 200,
    plugins: [onlyCommands(DEVICE_COMMANDS), namedExports, renamedInAdvice(DEVICE_COMMANDS)],
  });
  await build({
    entryPoints: FOR_BROWSERS,
    outdir: join(outdir, "browser"),
    bundle: true,
    splitting: true,
    minify: true,
    format: "esm",
    target: "es2022",
  });
  const declarations = Object.values(LIBRARY).map((file) => join("dist", file.replace(/ts$/, "d.ts")));
  copyDeclarations(declarations, join(outdir, "types"));
}
