// Loading hundreds of small files took most of a command's time, so the command is bundled.
import { chmodSync, writeFileSync } from "node:fs";
import { build } from "esbuild";
import { bundleLean } from "./bundle-lean.js";
import { FOR_NODE, readJson } from "./project.js";

/** The last two are rarely used, but one file would import them at its start if they were left outside. */
const BUNDLED_PACKAGES = [
  "@bufbuild/protobuf",
  "@connectrpc/connect",
  "@connectrpc/connect-node",
  "stemmer",
  "@marcbachmann/cel-js",
  "fastest-levenshtein",
];

/** The commands that scripts run again and again. They get one file, with nothing that only a server needs. */
const CALLS = ["discover", "invoke", "invoke-many", "broadcast", "await", "cancel"];

export const onlyCommands = (names) => ({
  name: "only-commands",
  setup(compiler) {
    compiler.onResolve({ filter: /^\.\/(commands|completion)\// }, ({ path }) =>
      names.some((name) => path === `./commands/${name}.ts`) ? undefined : { path, external: true },
    );
  },
});

export async function bundleCommand() {
  const { bin, dependencies } = readJson("package.json");
  const shared = {
    ...FOR_NODE,
    outdir: "dist/cli",
    external: Object.keys(dependencies).filter((name) => !BUNDLED_PACKAGES.includes(name)),
    banner: { js: `// Parts are from ${BUNDLED_PACKAGES.join(", ")}; see those packages for their licences.` },
  };
  await Promise.all([
    build({
      ...shared,
      entryPoints: { "main-calls": "cli/main.ts" },
      plugins: [onlyCommands(CALLS)],
      minifyWhitespace: true,
    }),
    // Its parts lie as deep in dist/ as their sources, so that relative paths hold.
    build({ ...shared, entryPoints: { "main-all": "cli/main.ts" }, splitting: true, chunkNames: "bundle/[hash]" }),
    // `fleetcall run` stays resident on a device.
    bundleLean({
      entryPoints: { "main-run": "cli/main.ts" },
      outdir: "dist/cli",
      chunkNames: "bundle-run/[hash]",
      packages: ["commander", "yaml", "zod"],
      notices: "dist/cli/bundle-run/LICENSES.txt",
      plugins: [onlyCommands(["run"])],
    }),
  ]);
  const name = `process.argv[process.argv[2] === "--context" ? 4 : 2]`;
  const others = `name === "run" ? "./main-run.js" : "./main-all.js"`;
  const choice = `${JSON.stringify(CALLS)}.includes(name) ? "./main-calls.js" : ${others}`;
  writeFileSync(bin.fleetcall, `#!/usr/bin/env node\nconst name = ${name};\nawait import(${choice});\n`);
  chmodSync(bin.fleetcall, 0o755);
}
