// Bundles code that runs on devices, so that it takes little memory. The sources behave the same without these plugins.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { join } from "node:path";
import { Ajv } from "ajv";
import { Ajv2020 } from "ajv/dist/2020.js";
import standaloneCode from "ajv/dist/standalone/index.js";
import { build } from "esbuild";
import { FOR_NODE, readJson } from "./project.js";

/** What most devices load. */
const DEVICE_PACKAGES = [
  "@bufbuild/protobuf",
  "@connectrpc/connect",
  "@marcbachmann/cel-js",
  "ajv",
  "lru-cache",
  "re2js",
  "ws",
];

/**
 * An `import` of a built-in module reads every export, which loads the lazy ones.
 * This also serves the `require` of bundled CommonJS packages. An `import()` is left alone, or it would lose its named exports.
 */
const builtinsAsObjects = {
  name: "builtins-as-objects",
  setup(compiler) {
    compiler.onResolve({ filter: /^[a-z]/ }, ({ path, kind }) =>
      isBuiltin(path) && kind !== "dynamic-import"
        ? { namespace: "builtin", path: path.replace(/^node:/, "") }
        : undefined,
    );
    compiler.onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule("node:${path}");`,
    }));
  },
};

/** Replaces `meta-schemas.ts` by the code that Ajv would generate for it in every process. */
const precompiledMetaSchemas = {
  name: "precompiled-meta-schemas",
  setup(compiler) {
    const drafts = { draft7: Ajv, draft2020: Ajv2020 };
    compiler.onLoad({ filter: /schema[\\/]meta-schemas\.ts$/ }, () => ({
      contents: Object.keys(drafts)
        .map((name) => `export const ${name}Check = () => require("meta-schema:${name}");`)
        .join("\n"),
    }));
    compiler.onResolve({ filter: /^meta-schema:/ }, ({ path }) => ({
      namespace: "meta-schema",
      path: path.split(":")[1],
    }));
    compiler.onLoad({ filter: /./, namespace: "meta-schema" }, ({ path }) => {
      const options = { strict: false, validateFormats: false, allErrors: true, code: { source: true, lines: true } };
      const ajv = new drafts[path](options);
      return { contents: standaloneCode(ajv, ajv.getSchema(ajv.defaultMeta())), resolveDir: "." };
    });
  },
};

/** The licence of each package that has code in a bundle. */
function noticesOf({ inputs }) {
  const folders = Object.keys(inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => {
    const { name, version, license } = readJson(join(folder, "package.json"));
    const files = readdirSync(folder).filter((file) => /^licen[cs]e/i.test(file));
    return [`${name} ${version}: ${license}`, ...files.map((file) => readFileSync(join(folder, file), "utf8"))];
  });
  return notices.flat().join("\n\n");
}

/** Takes esbuild's options, further `packages` to bundle, and the file for the `notices` of all bundled packages. */
export async function bundleLean({ packages = [], notices, plugins = [], ...options }) {
  const bundled = [...DEVICE_PACKAGES, ...packages];
  const { metafile } = await build({
    ...FOR_NODE,
    splitting: true,
    metafile: true,
    external: Object.keys(readJson("package.json").dependencies).filter((name) => !bundled.includes(name)),
    plugins: [...plugins, builtinsAsObjects, precompiledMetaSchemas],
    ...options,
  });
  writeFileSync(notices, noticesOf(metafile));
}
