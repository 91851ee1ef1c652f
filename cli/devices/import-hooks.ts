// Module hooks that let a device file in any folder import what it needs.
import { readFile } from "node:fs/promises";
import type { ResolveHook } from "node:module";

/** Always the copy that runs the device, so that the two cannot differ. */
const OWN = /^fleetcall(\/|$)/;
/** The file's own copy if it has one, else ours. */
const LENT = /^zod(\/|$)/;

export const resolve: ResolveHook = async (specifier, context, next) => {
  // `next` keeps what it is given in `context`, so this must be the last attempt.
  const ours = (): ReturnType<typeof next> => next(specifier, { ...context, parentURL: import.meta.url });
  if (OWN.test(specifier)) return ours();
  if (LENT.test(specifier)) return Promise.resolve(next(specifier, context)).catch(ours);
  const found = await next(specifier, context);
  if (!found.url.startsWith("file:") || found.url.includes("/node_modules/")) return found;
  // Without a package.json that says "module", tsx would make CommonJS of these, which goes past these hooks.
  const { pathname } = new URL(found.url);
  if (pathname.endsWith(".ts")) return { ...found, format: "module" };
  return pathname.endsWith(".js") && (await hasModuleSyntax(found.url)) ? { ...found, format: "module" } : found;
};

async function hasModuleSyntax(url: string): Promise<boolean> {
  return /^\s*(import\s*[\w{*"']|export\s)/m.test(await readFile(new URL(url), "utf8"));
}
