// Module hooks that let a device file be TypeScript, and lie in a folder where nothing is installed.
import { readFile } from "node:fs/promises";
import type { LoadHook, ResolveHook } from "node:module";
import { fileURLToPath } from "node:url";
import { IS_DEVICE_PACKAGE } from "../edition.ts";

/** It is a native program, so the device package does without it. */
const esbuild = IS_DEVICE_PACKAGE ? undefined : await import("esbuild");

/** Each module that both packages have, by its name in the full one and in the device package. */
const TWINS = [
  ["fleetcall", "fleetcall-edge/client"],
  ["fleetcall/edge", "fleetcall-edge"],
  ["fleetcall/testing", "fleetcall-edge/testing"],
] as const;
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

/** A file gets the copy that runs the device, whichever package it names, so that the two cannot differ. */
function ownNameOf(specifier: string): string | undefined {
  const twin = TWINS.find((names) => names.some((name) => name === specifier));
  if (IS_DEVICE_PACKAGE) return twin?.[1];
  return specifier.startsWith("fleetcall/") ? specifier : twin?.[0];
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const ours = (name: string): ReturnType<typeof next> => next(name, { ...context, parentURL: import.meta.url });
  const own = ownNameOf(specifier);
  if (own) return ours(own);
  try {
    return await next(specifier, context);
  } catch (error) {
    if (LENT.test(specifier)) return ours(specifier);
    if (specifier.startsWith("fleetcall/"))
      throw new Error(`it imports ${specifier}, which only the full fleetcall package has.`, { cause: error });
    for (const spelling of RELATIVE.test(specifier) ? spellingsOf(specifier) : []) {
      const found = await Promise.resolve(next(spelling, context)).catch(() => undefined);
      if (found) return found;
    }
    throw error;
  }
};

/** Leaves the types to Node.js, which removes them from version 22.18 on. */
function formatForNode(language: "js" | "ts", file: string): string {
  if (language === "js") return "module";
  if ((process.features as { typescript?: unknown }).typescript) return "module-typescript";
  const cure = "Use Node.js 22.18 or later, compile the file to JavaScript, or run it with the full fleetcall package.";
  throw new Error(`${file} is TypeScript, which Node.js ${process.versions.node} does not run.\n${cure}`);
}

export const load: LoadHook = async (url, context, next) => {
  const language = /^file:[^?#]*\.m?([jt]s)($|[?#])/.exec(url)?.[1] as "js" | "ts" | undefined;
  const isInstalled = url.includes("/node_modules/") || url.startsWith(OUR_FOLDER);
  if (!language || (language === "js" && isInstalled)) return next(url, context);
  const sourcefile = fileURLToPath(url);
  const text = await readFile(sourcefile, "utf8");
  if (language === "js" && !MODULE_SYNTAX.test(text)) return next(url, context);
  if (!esbuild) return { format: formatForNode(language, sourcefile), source: text, shortCircuit: true };
  // JavaScript too, since Node.js does not say on which line a syntax error is.
  const target = `node${process.versions.node}`;
  const { code } = await esbuild.transform(text, {
    loader: language,
    format: "esm",
    target,
    sourcefile,
    sourcemap: "inline",
  });
  return { format: "module", source: code, shortCircuit: true };
};
