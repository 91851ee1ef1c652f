// The console's pages, with all that they need, as files for the gateway to serve.
import { build } from "esbuild";

export const CONSOLE_APP = "gateway/console/app";

export async function bundleConsole() {
  const files = [
    "main.tsx",
    "join.tsx",
    "styles/console.css",
    "styles/phone.css",
    "index.html",
    "join.html",
    "icon.svg",
  ];
  await build({
    entryPoints: files.map((file) => `${CONSOLE_APP}/${file}`),
    outdir: "dist/gateway/console/assets",
    entryNames: "[name]",
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    splitting: true,
    minify: true,
    format: "esm",
    target: "es2022",
    banner: {
      js: "// Parts are from preact, zod, uqr, re2js, cel-js, lru-cache, protobuf-es and Connect; see those packages for their licences.",
    },
  });
}
