import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { DEFAULT_CONTEXT, requireContext } from "../../client/endpoint/contexts.ts";
import { resolveEndpoint } from "../../client/endpoint/endpoint.ts";
import { readHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { type Table, type Value, valueAt } from "./format.ts";
import type { Host, Machine, Scope } from "./hosts.ts";

export const SERVER_NAME = "fleetcall";

/** The script of this copy of fleetcall. */
export const SCRIPT = fileURLToPath(new URL("../main.js", import.meta.url));
const TOKEN = "FLEETCALL_TOKEN";
/** Paths that the server needs, and that a host started from the desktop would not inherit. */
export const CARRIED_PATHS = [
  "FLEETCALL_NATS_SERVER",
  "NODE_EXTRA_CA_CERTS",
  "FLEETCALL_CA",
  "FLEETCALL_CLIENT_CERT",
  "FLEETCALL_CLIENT_KEY",
];

export interface EntryOptions {
  scope: Scope;
  /** Left out, an entry stays as it is. */
  readOnly?: boolean;
  as?: string;
  interests?: string;
  url?: string;
  token?: string;
  /** The context that the user named. */
  context?: string;
  /** For a new entry, in a home that has several. */
  currentContext?: string;
}

/** A key of the entry, and its value or that it must go. */
export type Setting = [path: string[], value: Value | undefined];

export function textsOf(list: unknown): string[] {
  return Array.isArray(list) ? list.map(String) : [];
}

/** Whether an entry names an address instead of a command. */
export function isRemote(entry: unknown): boolean {
  return ["url", "httpUrl"].some((key) => valueAt(entry, [key]) !== undefined);
}

/** The flags that follow `mcp` in an entry. */
export function flagsOf(entry: unknown): string[] {
  const args = textsOf(valueAt(entry, ["args"]));
  return args.includes("mcp") ? args.slice(args.indexOf("mcp") + 1) : [];
}

function without(flags: string[], ...names: string[]): string[] {
  return flags.filter((flag, at) => !names.includes(flag.split("=")[0]!) && !names.includes(flags[at - 1] ?? ""));
}

/** The context that an entry's flags name. */
export function contextOf(entry: unknown): string | undefined {
  const flags = flagsOf(entry).flatMap((flag) => flag.split("="));
  return flags.includes("--context") ? flags[flags.indexOf("--context") + 1] : undefined;
}

/** Leaves `context` set only if the entry is to name one. An entry keeps its fleet unless another is named. */
function settleContext(options: EntryOptions, { env }: Machine, old: Table): EntryOptions {
  const context = options.context ?? contextOf(old) ?? (old.command === undefined ? options.currentContext : undefined);
  if (context === undefined || options.url || env.FLEETCALL_URL?.trim()) return { ...options, context: undefined };
  const { url } = readHome(requireContext(context));
  if (!options.token && !env.FLEETCALL_TOKEN?.trim()) return { ...options, context };
  // The flag would override the token's variable, and give the host the context's own token.
  return { ...options, context: undefined, url: context === DEFAULT_CONTEXT ? undefined : url };
}

function tokenSettings(host: Host, scope: Scope, token: string | undefined, old: Table): Setting[] {
  if (token === undefined || scope === "user") return [[["env", TOKEN], token]];
  const reference: Setting = [["env", TOKEN], host.tokenReference];
  return host.tokenReference
    ? [reference]
    : [reference, [["env_vars"], [...new Set([...textsOf(old.env_vars), TOKEN])]]];
}

/** Nothing if no control plane is named, so that mending an entry from a plain shell does not point it elsewhere. */
function connectionSettings(host: Host, options: EntryOptions, { env, cwd, home }: Machine, old: Table): Setting[] {
  const givenUrl = options.url ?? (env.FLEETCALL_URL?.trim() || undefined);
  const givenToken = options.token ?? (env.FLEETCALL_TOKEN?.trim() || undefined);
  if (givenUrl === undefined && givenToken === undefined && !env.FLEETCALL_HOME) return [];
  const defaultFolder = join(home, ".fleetcall");
  const folder = resolve(cwd, env.FLEETCALL_HOME || defaultFolder);
  const local = readHome(folder);
  // This checks and tidies both. What stands in for one that was left out is not used.
  const checked = resolveEndpoint({ url: givenUrl ?? "http://localhost", token: givenToken ?? "none" });
  // The local admin token stays in the home, where the server finds what it needs.
  const token = givenToken === undefined || checked.token === local.token ? undefined : checked.token;
  const urls = checked.urls.join(",");
  const url = givenUrl === undefined || (urls === local.url && token === undefined) ? undefined : urls;
  const settings: Setting[] = [
    [["env", "FLEETCALL_HOME"], folder === defaultFolder ? undefined : folder],
    [["env", "FLEETCALL_URL"], url],
  ];
  if (url === undefined || token !== undefined) return [...settings, ...tokenSettings(host, options.scope, token, old)];
  if (valueAt(old, ["env", "FLEETCALL_URL"]) === url) return settings;
  if (options.scope === "project") return [...settings, ...tokenSettings(host, "project", "", old)];
  throw new FleetError("unauthenticated", `There is no token for ${url}. Set ${TOKEN}, or pass --token.`);
}

/** What makes the entry `old` start this copy of fleetcall. Keys and flags that are not ours are left alone. */
export function entrySettings(host: Host, given: EntryOptions, machine: Machine, old: Table): Setting[] {
  const options = settleContext(given, machine, old);
  const connection = connectionSettings(host, options, machine, old);
  let flags = flagsOf(old);
  // They would override the variables.
  if (connection.length > 0) flags = without(flags, "--url", "--token");
  if (options.context !== contextOf(old)) {
    flags = [
      ...without(flags, "--context", "--url", "--token"),
      ...(options.context ? ["--context", options.context] : []),
    ];
    if (connection.length === 0) connection.push([["env", "FLEETCALL_URL"], undefined], [["env", TOKEN], undefined]);
  }
  if (options.as !== undefined) flags = [...without(flags, "--as"), "--as", options.as];
  if (options.interests !== undefined) {
    if (!flags.some((flag) => flag.split("=")[0] === "--as"))
      throw new FleetError("invalid_argument", "--interests needs --as.");
    flags = [...without(flags, "--interests"), "--interests", options.interests];
  }
  if (options.readOnly === false) flags = flags.filter((flag) => flag !== "--read-only");
  if (options.readOnly && !flags.includes("--read-only")) flags.push("--read-only");
  const carried = CARRIED_PATHS.flatMap((name): Setting[] => {
    const path = machine.env[name];
    return path ? [[["env", name], /[\\/]/.test(path) ? resolve(machine.cwd, path) : path]] : [];
  });
  const type: Setting[] = host.typed ? [[["type"], "stdio"]] : [];
  return [...type, [["command"], process.execPath], [["args"], [SCRIPT, "mcp", ...flags]], ...connection, ...carried];
}
