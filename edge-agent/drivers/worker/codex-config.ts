// The settings that a worker gives Codex on its command line, in place of the user's config.toml.
import { z } from "zod";
import type { Variables } from "./environment.ts";
import { pick } from "./program.ts";

type Table = Record<string, unknown>;

/** The user's config.toml, and the one for the whole system, which Codex always reads. */
export interface CodexConfig {
  user: Table;
  system: Table;
}

/** How to sign in, which model to use, and where sessions are. Nothing here gives the model a folder or a server. */
const CARRIED_SETTINGS = [
  ...["cli_auth_credentials_store", "forced_login_method", "forced_chatgpt_workspace_id"],
  ...["model", "model_provider", "openai_base_url", "chatgpt_base_url", "service_tier", "model_catalog_json"],
  ...["model_reasoning_effort", "model_reasoning_summary", "model_verbosity"],
  ...["model_context_window", "model_auto_compact_token_limit"],
  ...["sqlite_home", "web_search", "analytics"],
];

const tableOf = (value: unknown): Table => z.record(z.string(), z.unknown()).catch({}).parse(value);

function tomlOf(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlOf).join(",")}]`;
  // TOML's strings are JSON's, except that they cannot hold a bare DEL.
  if (typeof value !== "object" || value === null) return JSON.stringify(value).replaceAll("\x7f", "\\u007f");
  const pairs = Object.entries(value).filter(([, each]) => each !== undefined);
  return `{${pairs.map(([key, each]) => `${tomlOf(key)}=${tomlOf(each)}`).join(",")}}`;
}

/** The keys at the top are our own. Whatever comes from a user is inside a value, where it is quoted. */
export function configFlags(settings: Table): string[] {
  return Object.entries(settings).flatMap(([key, value]) => ["-c", `${key}=${tomlOf(value)}`]);
}

/** The user's choice of a model. Every user of a machine can read a command line, so its secrets become variables. */
export function modelSettings({ user, system }: CodexConfig): { settings: Table; env: Variables } {
  const settings = pick(user, CARRIED_SETTINGS);
  const env: Variables = {};
  const name = user.model_provider ?? system.model_provider;
  const given = typeof name === "string" && tableOf(user.model_providers)[name];
  if (!given) return { settings, env };
  const asVariable = (secret: unknown): string => {
    const variable = `WORKER_MODEL_SECRET_${Object.keys(env).length}`;
    env[variable] = String(secret);
    return variable;
  };
  const { experimental_bearer_token: key, http_headers: headers, ...provider } = tableOf(given);
  if (key !== undefined) provider.env_key ??= asVariable(key);
  if (headers !== undefined) {
    const moved = Object.entries(tableOf(headers)).map(([header, value]) => [header, asVariable(value)] as const);
    provider.env_http_headers = { ...Object.fromEntries(moved), ...tableOf(provider.env_http_headers) };
  }
  return { settings: { ...settings, model_providers: { [name]: provider } }, env };
}

/** Entries that switch off the MCP servers of these files. Codex wants each to have the transport of the original. */
export function serversSwitchedOff(files: Table[]): Table {
  const servers = files.flatMap((file) => Object.entries(tableOf(file.mcp_servers)));
  return Object.fromEntries(
    servers.map(([name, server]) => [
      name,
      { enabled: false, ...("url" in tableOf(server) ? { url: "http://localhost" } : { command: "false" }) },
    ]),
  );
}
