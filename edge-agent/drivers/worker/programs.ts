// How each kind of coding agent is started and read. A prompt goes to stdin, so it can never become an option.
import { z } from "zod";
import { PROXY_VARIABLES } from "../../../client/endpoint/forward-proxy.ts";

export const PERMISSION_MODES = ["read-only", "edit", "full"] as const;
export type PermissionMode = (typeof PERMISSION_MODES)[number];

/** What the worker's owner has fixed. */
export interface ProgramSettings {
  permissionMode: PermissionMode;
  moreFolders: readonly string[];
  /** The command of fleetcall's MCP server, if the agent is to have it. */
  fleetTools?: readonly string[];
}

/** What one line of output tells. */
export interface Told {
  session?: string;
  /** For whoever is watching. */
  progress?: string;
  /** Replaces the answer so far. */
  answer?: string;
  failure?: string;
  done?: boolean;
}

export interface Program {
  /** The label `agent`. */
  kind: "claude" | "codex" | "command";
  argv(session: string | undefined): string[];
  input(prompt: string): string;
  /** Left out, the output is the answer. */
  read?(line: string): Told;
}

const PASSED_ON = [
  ...["URL", "TOKEN", "DEPTH", "CA", "CLIENT_CERT", "CLIENT_KEY", "TRANSPORT"].map((name) => `FLEETCALL_${name}`),
  ...PROXY_VARIABLES,
];

const text = z.string().optional().catch(undefined);
/** It is passed back as an argument. */
const session = z
  .string()
  .regex(/^\w[\w-]{0,127}$/)
  .optional()
  .catch(undefined);
const CLAUDE_LINE = z.object({
  type: text,
  subtype: text,
  session_id: session,
  result: text,
  is_error: z.boolean().optional().catch(undefined),
  message: z
    .object({ content: z.array(z.object({ type: text, text })) })
    .optional()
    .catch(undefined),
});
const CODEX_LINE = z.object({
  type: text,
  thread_id: session,
  item: z.object({ type: text, text }).optional().catch(undefined),
  error: z.object({ message: text }).optional().catch(undefined),
});

function parsed<Line>(schema: z.ZodType<Line>, line: string): Partial<Line> {
  try {
    return schema.parse(JSON.parse(line));
  } catch {
    return {};
  }
}

function claude({ permissionMode, moreFolders, fleetTools }: ProgramSettings): Program {
  const mode = { "read-only": "plan", edit: "acceptEdits", full: "bypassPermissions" }[permissionMode];
  const mcpServers = fleetTools ? { fleetcall: { command: fleetTools[0], args: fleetTools.slice(1) } } : {};
  return {
    kind: "claude",
    argv: (resumed) => [
      ...["claude", "-p", "--output-format", "stream-json", "--verbose", "--permission-mode", mode],
      ...["--mcp-config", JSON.stringify({ mcpServers }), "--strict-mcp-config"],
      ...(fleetTools ? ["--allowedTools", "mcp__fleetcall"] : []),
      ...moreFolders.flatMap((folder) => ["--add-dir", folder]),
      ...(resumed ? ["--resume", resumed] : []),
    ],
    // A slash would start one of its commands, which can bring permissions of its own.
    input: (prompt) => (/^\s*\//.test(prompt) ? `Prompt: ${prompt}` : prompt),
    read(line) {
      const { type, subtype, session_id: session, result, is_error, message } = parsed(CLAUDE_LINE, line);
      if (type === "result")
        return is_error
          ? { session, failure: result || subtype || "an error" }
          : { session, answer: result, done: true };
      const said = type === "assistant" ? message?.content.filter((part) => part.type === "text") : undefined;
      return { session, progress: said?.map((part) => part.text).join("") || undefined };
    },
  };
}

function codex({ permissionMode, moreFolders, fleetTools }: ProgramSettings): Program {
  const sandbox = { "read-only": "read-only", edit: "workspace-write", full: "danger-full-access" }[permissionMode];
  const server = Object.entries(
    fleetTools ? { command: fleetTools[0], args: fleetTools.slice(1), env_vars: PASSED_ON } : {},
  );
  return {
    kind: "codex",
    argv: (resumed) => [
      ...["codex", "exec", "--json", "--skip-git-repo-check", "--sandbox", sandbox],
      ...server.flatMap(([key, value]) => ["-c", `mcp_servers.fleetcall.${key}=${JSON.stringify(value)}`]),
      ...moreFolders.flatMap((folder) => ["--add-dir", folder]),
      ...(resumed ? ["resume", resumed] : []),
      "-",
    ],
    input: (prompt) => prompt,
    read(line) {
      const { type, thread_id: session, item, error } = parsed(CODEX_LINE, line);
      if (type === "turn.failed") return { failure: error?.message ?? "the turn failed" };
      const said = type === "item.completed" && item?.type === "agent_message" ? item.text : undefined;
      return { session, progress: said, answer: said, done: type === "turn.completed" };
    },
  };
}

/** `agent` is `claude`, `codex`, or the arguments of another command. */
export function programFor(agent: "claude" | "codex" | string[], settings: ProgramSettings): Program {
  if (typeof agent === "string") return { claude, codex }[agent](settings);
  return { kind: "command", argv: () => agent, input: (prompt) => prompt };
}
