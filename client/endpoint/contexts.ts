// A context names one fleet and the token for it. `default` is the home itself; any other is a folder in the home with the same files.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { FleetError, quote } from "../../core/errors.ts";
import { hasConnection, homeFolder, readHomeFile, writeHomeFile } from "./home.ts";

export const DEFAULT_CONTEXT = "default";

/** Lower case only, since a file system may not tell cases apart. */
const NAME = /^[a-z0-9][a-z0-9._-]{0,62}$/;

const currentFile = (home: string): string => join(home, "context.json");

/** By home. A running program stays with its fleet when the operator switches. */
const currentAtFirstUse = new Map<string, string>();

export function readContextName(text: string): string {
  if (NAME.test(text)) return text;
  const rule = 'Use up to 63 lower-case letters, digits, ".", "_" and "-", and begin with a letter or a digit.';
  throw new FleetError("invalid_argument", `${quote(text)} cannot be the name of a context. ${rule}`);
}

/** Where a context's files are, or would be. */
export function contextFolder(name: string, home = homeFolder()): string {
  return name === DEFAULT_CONTEXT ? home : join(home, "contexts", readContextName(name));
}

/** `default`, and then the others in order. */
export function contextNames(home = homeFolder()): string[] {
  const folder = join(home, "contexts");
  const names = existsSync(folder) ? readdirSync(folder) : [];
  const others = names.filter((name) => NAME.test(name) && hasConnection(join(folder, name)));
  return [...new Set([DEFAULT_CONTEXT, ...others.sort()])];
}

/** The one that `fleetcall context use` chose. It may have been removed since. */
export function currentContext(home = homeFolder()): string {
  const path = currentFile(home);
  return (existsSync(path) ? readHomeFile(path, { current: "string" })?.current : undefined) ?? DEFAULT_CONTEXT;
}

export function setCurrentContext(name: string): void {
  writeHomeFile(currentFile(homeFolder()), { current: name });
}

export const contextVariable = (): string | undefined => process.env.FLEETCALL_CONTEXT?.trim() || undefined;

/** `FLEETCALL_CONTEXT`, else the context that was current when this process first asked. It may not exist. */
export function selectedContext(): string {
  const home = homeFolder();
  const named = contextVariable();
  if (named) return named;
  if (!currentAtFirstUse.has(home)) currentAtFirstUse.set(home, currentContext(home));
  return currentAtFirstUse.get(home)!;
}

/** Makes this process use `default` unless `FLEETCALL_CONTEXT` names another. */
export function ignoreCurrentContext(): void {
  currentAtFirstUse.set(homeFolder(), DEFAULT_CONTEXT);
}

/** The folder of a context that must exist. */
export function requireContext(name: string): string {
  const folder = contextFolder(name);
  if (name === DEFAULT_CONTEXT || hasConnection(folder)) return folder;
  const known = `There is no context ${quote(name)}. The contexts are: ${contextNames().join(", ")}.`;
  const advice = name === currentContext() ? ' Choose one with "fleetcall context use NAME".' : "";
  throw new FleetError("invalid_argument", known + advice);
}

/** `FLEETCALL_URL`. It is refused beside `FLEETCALL_CONTEXT`, since either could be the one that is meant. */
export function urlVariable(): string | undefined {
  const url = process.env.FLEETCALL_URL?.trim() || undefined;
  if (url === undefined || contextVariable() === undefined) return url;
  throw new FleetError("invalid_argument", "FLEETCALL_URL and FLEETCALL_CONTEXT both name a fleet. Unset one of them.");
}
