import { homedir } from "node:os";
import { join, posix, resolve, win32 } from "node:path";
import type { Format } from "./format.ts";
import { json } from "./json.ts";
import { toml } from "./toml.ts";

/** What decides where a host keeps its files. */
export interface Machine {
  platform: NodeJS.Platform;
  home: string;
  cwd: string;
  env: NodeJS.ProcessEnv;
}

export type Scope = "user" | "project";

/** A program that starts MCP servers. */
export interface Host {
  name: string;
  title: string;
  format: Format;
  /** The key that holds the servers by name. */
  serversKey: string;
  /** Whether an entry names its transport. */
  typed?: true;
  /** Whether it reads JSON without comments or trailing commas only. */
  strictJson?: true;
  userFile(machine: Machine): string[];
  projectFile?: string[];
  /** How an entry asks for the token in the host's own environment. Left out, it is named in `env_vars`. */
  tokenReference?: string;
}

function applicationData({ platform, home, env }: Machine): string[] {
  if (platform === "darwin") return [home, "Library", "Application Support"];
  if (platform === "win32") return env.APPDATA ? [env.APPDATA] : [home, "AppData", "Roaming"];
  return env.XDG_CONFIG_HOME ? [env.XDG_CONFIG_HOME] : [home, ".config"];
}

export const HOSTS: readonly Host[] = [
  {
    name: "claude-code",
    title: "Claude Code",
    format: json,
    serversKey: "mcpServers",
    typed: true,
    strictJson: true,
    userFile: ({ home, env }) => [env.CLAUDE_CONFIG_DIR || home, ".claude.json"],
    projectFile: [".mcp.json"],
    tokenReference: "${FLEETCALL_TOKEN}",
  },
  {
    name: "claude-desktop",
    title: "Claude Desktop",
    format: json,
    serversKey: "mcpServers",
    strictJson: true,
    userFile: (machine) => [...applicationData(machine), "Claude", "claude_desktop_config.json"],
  },
  {
    name: "cursor",
    title: "Cursor",
    format: json,
    serversKey: "mcpServers",
    userFile: ({ home }) => [home, ".cursor", "mcp.json"],
    projectFile: [".cursor", "mcp.json"],
    tokenReference: "${env:FLEETCALL_TOKEN}",
  },
  {
    name: "vscode",
    title: "VS Code",
    format: json,
    serversKey: "servers",
    typed: true,
    userFile: (machine) => [...applicationData(machine), "Code", "User", "mcp.json"],
    projectFile: [".vscode", "mcp.json"],
    tokenReference: "${env:FLEETCALL_TOKEN}",
  },
  {
    name: "codex",
    title: "Codex",
    format: toml,
    serversKey: "mcp_servers",
    userFile: ({ home, env }) => [...(env.CODEX_HOME ? [env.CODEX_HOME] : [home, ".codex"]), "config.toml"],
    projectFile: [".codex", "config.toml"],
  },
  {
    name: "gemini",
    title: "Gemini CLI",
    format: json,
    serversKey: "mcpServers",
    userFile: ({ home, env }) => [env.GEMINI_CLI_HOME || home, ".gemini", "settings.json"],
    projectFile: [".gemini", "settings.json"],
    tokenReference: "${FLEETCALL_TOKEN}",
  },
];

export function thisMachine(): Machine {
  return { platform: process.platform, home: homedir(), cwd: process.cwd(), env: process.env };
}

export const codexFolder = ({ home, env, cwd }: Machine): string =>
  resolve(cwd, env.CODEX_HOME || join(home, ".codex"));

export const claudeFolder = ({ home, env, cwd }: Machine): string =>
  resolve(cwd, env.CLAUDE_CONFIG_DIR || join(home, ".claude"));

/** Claude Code keeps its permissions apart from its servers. */
export function claudeSettingsFiles(machine: Machine): [user: string, project: string, local: string] {
  const ofProject = (name: string): string => join(machine.cwd, ".claude", name);
  return [join(claudeFolder(machine), "settings.json"), ofProject("settings.json"), ofProject("settings.local.json")];
}

/** The absolute path of a host's configuration, if it has one of that scope. */
export function configPath(host: Host, scope: Scope, machine: Machine): string | undefined {
  const parts = scope === "user" ? host.userFile(machine) : host.projectFile;
  return parts && (machine.platform === "win32" ? win32 : posix).resolve(machine.cwd, ...parts);
}
