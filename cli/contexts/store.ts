import { rmSync } from "node:fs";
import {
  contextFolder,
  contextNames,
  currentContext,
  DEFAULT_CONTEXT,
  setCurrentContext,
} from "../../client/endpoint/contexts.ts";
import { forgetConnection, hasConnection, joinedAs, readHome } from "../../client/endpoint/home.ts";
import { hasLocalSystem } from "../local/settings.ts";

/** A context, without its token. */
export interface ContextRow {
  name: string;
  current: boolean;
  /** Where its token came from: `fleetcall up`, `fleetcall join` or `fleetcall context add`. */
  kind: "local" | "joined" | "added";
  /** `null` for a local system that has never been started. */
  url: string | null;
  joined_as: string | null;
}

export function describeContext(name: string): ContextRow {
  const folder = contextFolder(name);
  const { url = null } = readHome(folder);
  const isLocal = hasLocalSystem(folder) || url === null;
  const joined = isLocal ? undefined : joinedAs(folder);
  const kind = isLocal ? "local" : joined ? "joined" : "added";
  return { name, current: name === currentContext(), kind, url, joined_as: joined?.name ?? null };
}

/** Makes a new context current if it is the home's only fleet. Gives the sentence that says how to use it. */
export function welcomeContext(name: string): string {
  const others = contextNames().filter((other) => other !== name && hasConnection(contextFolder(other)));
  if (others.length === 0 && name !== currentContext()) setCurrentContext(name);
  if (name === currentContext()) return `${name} is the current context.`;
  return `The current context is still ${currentContext()}. To switch: fleetcall context use ${name}`;
}

/**
 * Deletes a context's token, and gives what the user must know. One that was current stays so, and commands then
 * fail, since any other choice would send them to a fleet that nobody chose.
 */
export function deleteContext(name: string): string[] {
  const folder = contextFolder(name);
  forgetConnection(folder);
  if (name === DEFAULT_CONTEXT) return [];
  rmSync(folder, { recursive: true, force: true });
  if (name !== currentContext()) return [];
  if (contextNames().some((other) => hasConnection(contextFolder(other))))
    return ['It was the current context. Choose another with "fleetcall context use NAME".'];
  setCurrentContext(DEFAULT_CONTEXT);
  return [];
}
