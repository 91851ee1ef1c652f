// Runs the official conformance suite. It imports `globSync`, which Node.js 20 lacks and no scenario uses.
import { register } from "node:module";

const FS = "data:text/javascript,export * from 'node:fs'; export const globSync = undefined;";
const HOOKS = `export const resolve = (name, context, next) =>
  name === "fs" && context.parentURL.includes("/conformance/dist/") ? { url: "${FS}", shortCircuit: true } : next(name, context);`;

register(`data:text/javascript,${encodeURIComponent(HOOKS)}`);
await import("@modelcontextprotocol/conformance/dist/index.js");
