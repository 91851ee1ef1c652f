// Claude Code as a worker's program.
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join, sep } from "node:path";
import { z } from "zod";
import { messageOf } from "../../../core/errors.ts";
import type { Variables } from "./environment.ts";
import { HOST_SETTINGS, isInside, pathsInside } from "./folders.ts";
import {
  askProgram,
  optionalText,
  parseLine,
  pick,
  type Program,
  type ProgramSettings,
  type Run,
  sessionId,
  type Told,
} from "./program.ts";

/** The user's own settings, which `--restricted` does not read. */
export interface ClaudeConfig {
  user: Record<string, unknown>;
  /** The user's variables, without fleetcall's. */
  env: Variables;
  /** What the user and the project forbid. A rule such as `Read(/x)` means a path under `root`. */
  denied: { root: string; rules: string[] }[];
}

/** How to sign in, and which model to use. Nothing here gives the model a tool or a folder. */
const CARRIED_SETTINGS = [
  ...["apiKeyHelper", "awsAuthRefresh", "awsCredentialExport", "gcpAuthRefresh"],
  ...["forceLoginMethod", "forceLoginOrgUUID", "cleanupPeriodDays"],
  ...["model", "modelOverrides", "effortLevel", "alwaysThinkingEnabled", "language"],
];
const INSTRUCTION_FILES = ["CLAUDE.md", ".claude/CLAUDE.md", "CLAUDE.local.md"];
const INSTRUCTION_BYTES = 2 ** 20;
const READING_TOOLS = "Read,Grep,Glob";
const MODE_FLAGS = {
  "read-only": ["--permission-mode", "dontAsk", "--restricted", "--tools", READING_TOOLS],
  edit: ["--permission-mode", "acceptEdits", "--restricted", "--tools", `${READING_TOOLS},Edit,Write,NotebookEdit`],
  full: ["--permission-mode", "bypassPermissions"],
};
const MODE_FLAGS_OF_OLD_VERSIONS = {
  ...MODE_FLAGS,
  "read-only": ["--permission-mode", "plan"],
  edit: ["--permission-mode", "acceptEdits"],
};
const TOO_OLD =
  "This worker is not confined, because this claude is too old to have --restricted. It may read outside its " +
  "folders, and your settings and the project's hooks apply to it. Upgrade Claude Code.";

const LINE = z.object({
  type: optionalText,
  subtype: optionalText,
  session_id: sessionId,
  result: optionalText,
  errors: z.array(z.string()).optional().catch(undefined),
  is_error: z.boolean().optional().catch(undefined),
  message: z
    .object({ content: z.array(z.object({ type: optionalText, text: optionalText })) })
    .optional()
    .catch(undefined),
});

function read(line: string): Told {
  const { type, subtype, session_id: session, result, errors, is_error, message } = parseLine(LINE, line);
  if (type === "result")
    return is_error
      ? { session, failure: result || errors?.join("\n") || subtype || "an error" }
      : { session, answer: result, done: true };
  if (type !== "assistant") return { session };
  const said = message?.content.filter((part) => part.type === "text").map((part) => part.text);
  return { session, working: true, progress: said?.join("") || undefined };
}

/** A rule writes an absolute path with two slashes, and a drive as a folder. */
function rulePath(path: string): string {
  return `/${path.replace(/^([a-z]):/i, (_, drive: string) => `/${drive.toLowerCase()}`).replaceAll(sep, "/")}`;
}

function confiningSettings({ folder, moreFolders, hiddenPaths }: ProgramSettings, config: ClaudeConfig): object {
  const hidden = pathsInside(hiddenPaths, [folder, ...moreFolders]).map(rulePath);
  const deny = [
    ...hidden.flatMap((path) => ["Read", "Edit"].flatMap((tool) => [`${tool}(${path})`, `${tool}(${path}/**)`])),
    ...[folder, ...moreFolders]
      .flatMap((each) => HOST_SETTINGS.map((name) => rulePath(join(each, name))))
      .flatMap((path) => [`Edit(${path})`, `Edit(${path}/**)`]),
    ...config.denied.flatMap(({ root, rules }) =>
      rules.map((rule) => rule.replace(/^(\w+)\(\/(?!\/)/, (_, tool: string) => `${tool}(${rulePath(root)}/`)),
    ),
  ];
  // Its memory is a folder outside the worker's, which the user's own sessions read.
  return { ...pick(config.user, CARRIED_SETTINGS), autoMemoryEnabled: false, permissions: { deny } };
}

/** `--restricted` leaves the project's instructions out. A link to a file that a job may not read is not followed. */
function projectInstructions({ folder, moreFolders, hiddenPaths }: ProgramSettings): string {
  const paths = pathsInside(
    INSTRUCTION_FILES.map((name) => join(folder, name)),
    [folder, ...moreFolders],
  );
  const isUsable = (path: string): boolean => {
    const stats = statSync(path, { throwIfNoEntry: false });
    return (
      stats?.isFile() === true && stats.size <= INSTRUCTION_BYTES && !hiddenPaths.some((each) => isInside(path, each))
    );
  };
  return paths
    .filter(isUsable)
    .map((path) => `The project's instructions, from ${path}:\n\n${readFileSync(path, "utf8")}`)
    .join("\n\n");
}

/** Every user of a machine can read a command line, so what holds a secret is passed as a file. */
function privateFile({ jobFolder }: Run, name: string, content: object | string): string {
  const path = join(jobFolder, name);
  writeFileSync(path, typeof content === "string" ? content : JSON.stringify(content), { mode: 0o600 });
  return path;
}

export async function claudeProgram(settings: ProgramSettings, config: ClaudeConfig): Promise<Program> {
  const { permissionMode, folder, moreFolders, fleetTools } = settings;
  const warnings: string[] = [];
  const help = await askProgram(["claude", "--help"], folder).catch(
    (error: unknown) => void warnings.push(`Jobs will fail until claude works. ${messageOf(error)}`),
  );
  const isOld = help !== undefined && !help.includes("--restricted");
  if (isOld && permissionMode !== "full") warnings.push(TOO_OLD);
  if (permissionMode === "full" && process.getuid?.() === 0)
    warnings.push(
      "Claude Code refuses to run as root in this mode, so jobs will fail. Run the worker as another user.",
    );
  const blocking =
    fleetTools && config.denied.flatMap(({ rules }) => rules).find((rule) => /^mcp__fleetcall(__|$)/.test(rule));
  if (blocking)
    warnings.push(
      `Jobs cannot use ${blocking}, because your Claude Code settings deny it or ask first, and nobody is there to ask.`,
    );
  const confining = permissionMode === "full" ? {} : confiningSettings(settings, config);
  return {
    kind: "claude",
    warnings,
    command(run) {
      const { identity, session } = run;
      // Variables in the user's files override inherited ones, and these override both.
      const jobSettings = { ...confining, env: { ...config.env, ...identity } };
      const mcpServers = fleetTools
        ? { fleetcall: { command: process.execPath, args: fleetTools, env: identity } }
        : {};
      const instructions = isOld || permissionMode === "full" ? "" : projectInstructions(settings);
      const argv = [
        ...["claude", "-p", "--output-format", "stream-json", "--verbose"],
        ...(isOld ? MODE_FLAGS_OF_OLD_VERSIONS : MODE_FLAGS)[permissionMode],
        ...["--settings", privateFile(run, "settings.json", jobSettings)],
        ...["--mcp-config", privateFile(run, "mcp.json", { mcpServers }), "--strict-mcp-config"],
        ...(instructions ? ["--append-system-prompt-file", privateFile(run, "instructions.md", instructions)] : []),
        ...(fleetTools ? ["--allowedTools", "mcp__fleetcall"] : []),
        ...moreFolders.flatMap((more) => ["--add-dir", more]),
        ...(session ? ["--resume", session] : []),
      ];
      return { argv };
    },
    // A slash would start one of its commands, which can bring permissions of its own.
    input: (prompt) => (/^\s*\//.test(prompt) ? `Prompt: ${prompt}` : prompt),
    read,
    lostSession: /No conversation found with session ID/,
  };
}
