// Module hooks that let a device file be TypeScript, and lie in a folder where nothing is installed.
import { readFile } from "node:fs/promises";
import type { LoadHook, ResolveHook } from "node:module";
import { fileURLToPath } from "node:url";
import { transform } from "esbuild";

/** Always the copy that runs the device, so that the two cannot differ. */
const OWN = /^fleetcall(\/|$)/;
/** The file's own copy if it has one, else ours. */
const LENT = /^zod(\/|$)/;
const RELATIVE = /^\.\.?\//;
const MODULE_SYNTAX = /^\s*(import\s*[{*"']|(import|export)\s)/m;
const OUR_FOLDER = new URL("../..", import.meta.url).href;

/** The files that TypeScript takes a relative import to mean, if there is none of that very name. */
function spellingsOf(specifier: string): string[] {
  if (/\.m?js$/.test(specifier)) return [specifier.replace(/js$/, "ts")];
  return [".ts", ".js", "/index.ts", "/index.js"].map((ending) => specifier + ending);
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const ours = (): ReturnType<typeof next> => next(specifier, { ...context, parentURL: import.meta.url });
  if (OWN.test(specifier)) return ours();
  try {
    return await next(specifier, context);
  } catch (error) {
    if (LENT.test(specifier)) return ours();
    for (const spelling of RELATIVE.test(specifier) ? spellingsOf(specifier) : []) {
      const found = await Promise.resolve(next(spelling, context)).catch(() => undefined);
      if (found) return found;
    }
    throw error;
  }
};

export const load: LoadHook = async (url, context, next) => {
  const language = /^file:[^?#]*\.m?([jt]s)($|[?#])/.exec(url)?.[1] as "js" | "ts" | undefined;
  const isInstalled = url.includes("/node_modules/") || url.startsWith(OUR_FOLDER);
  if (!language || (language === "js" && isInstalled)) return next(url, context);
  const sourcefile = fileURLToPath(url);
  const text = await readFile(sourcefile, "utf8");
  if (language === "js" && !MODULE_SYNTAX.test(text)) return next(url, context);
  // JavaScript too, since Node.js does not say on which line a syntax error is.
  const target = `node${process.versions.node}`;
  const { code } = await transform(text, { loader: language, format: "esm", target, sourcefile, sourcemap: "inline" });
  return { format: "module", source: code, shortCircuit: true };
};
