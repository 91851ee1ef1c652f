import { isDeepStrictEqual } from "node:util";
import { DEFAULT_CONTEXT } from "../../client/endpoint/contexts.ts";
import { FleetError } from "../../core/errors.ts";
import { type ConfigFile, namingFile, readConfigFile, writeConfigFile } from "./config-file.ts";
import { contextOf, type EntryOptions, entrySettings, flagsOf, isRemote, SERVER_NAME, type Setting } from "./entry.ts";
import { isTable, valueAt } from "./format.ts";
import { configPath, type Host, type Machine, type Scope } from "./hosts.ts";
import { type Need, unmetNeeds } from "./needs.ts";
import { entryWarnings } from "./warnings.ts";

export interface InstallResult {
  host: string;
  scope: Scope;
  file: string;
  change: "added" | "updated" | "unchanged";
  read_only: boolean;
  notes: string[];
  /** What the user must still grant in the host. */
  needs: Need[];
}

/** Our entry in a host's file, whatever its shape, or nothing. */
export function readEntry(host: Host, file: ConfigFile): unknown {
  return namingFile(file, () => valueAt(host.format.parse(file.text), [host.serversKey, SERVER_NAME]));
}

function merge(host: Host, text: string, old: unknown, settings: readonly Setting[]): string {
  return settings
    .filter(([path, value]) => !isDeepStrictEqual(valueAt(old, path), value))
    .reduce((merged, [path, value]) => host.format.set(merged, [host.serversKey, SERVER_NAME, ...path], value), text);
}

function pathOf(host: Host, scope: Scope, machine: Machine): string {
  const path = configPath(host, scope, machine);
  if (path) return path;
  throw new FleetError("invalid_argument", `${host.title} has no configuration for a project. Leave out --project.`);
}

/** The entry as a file of its own, with a placeholder for the token, and the file that it belongs in. */
export function printableEntry(host: Host, options: EntryOptions, machine: Machine): { file: string; text: string } {
  const file = pathOf(host, options.scope, machine);
  const settings = entrySettings(host, options, machine, {}).map(([path, value]): Setting => {
    const secret = options.scope === "user" && path.at(-1) === "FLEETCALL_TOKEN";
    return [path, secret ? value && "YOUR_TOKEN" : value];
  });
  return { file, text: merge(host, "", undefined, settings) };
}

/** Adds our entry to a host's configuration, or brings it up to date. */
export function install(host: Host, options: EntryOptions, machine: Machine): InstallResult {
  const { scope } = options;
  const file = readConfigFile(pathOf(host, scope, machine));
  const old = readEntry(host, file);
  if (isRemote(old)) {
    const message = `"${SERVER_NAME}" in ${file.path} connects over HTTP. Remove or rename it, and try again.`;
    throw new FleetError("conflict", message);
  }
  const settings = entrySettings(host, options, machine, isTable(old) ? old : {});
  const text = namingFile(file, () => merge(host, file.text, old, settings));
  // Reading it back means that a file which no longer parses is never written.
  const entry = readEntry(host, { ...file, text });
  const changed = text !== file.text;
  if (changed) writeConfigFile(file, text, scope === "user" ? 0o600 : 0o666);

  const notes = entryWarnings(host, scope, { ...file, text }, entry).map(({ detail, fix }) => `${detail} ${fix}`);
  if (contextOf(entry) ?? options.currentContext) {
    const url = valueAt(entry, ["env", "FLEETCALL_URL"]);
    const fleet = typeof url === "string" ? url : `the context ${contextOf(entry) ?? DEFAULT_CONTEXT}`;
    notes.push(`The entry stays with ${fleet}, whichever context is current.`);
  }
  if (scope === "project") {
    notes.push("The entry holds paths of this machine, so each user of the project must install it again.");
    if (settings.some(([path, value]) => value && ["FLEETCALL_TOKEN", "env_vars"].includes(path.at(-1)!))) {
      notes.push(`The token was not written. Set FLEETCALL_TOKEN where you start ${host.title}.`);
    }
  }
  const change = !changed ? "unchanged" : old === undefined ? "added" : "updated";
  const needs = unmetNeeds(host, scope, machine, entry);
  const read_only = flagsOf(entry).includes("--read-only");
  return { host: host.name, scope, file: file.path, change, read_only, notes, needs };
}
