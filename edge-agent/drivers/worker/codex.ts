// Codex as a worker's program.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { PROXY_VARIABLES } from "../../../client/endpoint/forward-proxy.ts";
import { messageOf } from "../../../core/errors.ts";
import { type CodexConfig, configFlags, modelSettings, serversSwitchedOff } from "./codex-config.ts";
import { sandboxSettings, trySandbox } from "./codex-sandbox.ts";
import { CONNECTION_VARIABLES } from "./environment.ts";
import {
  askProgram,
  optionalText,
  parseLine,
  type Program,
  type ProgramSettings,
  type Run,
  sessionId,
  type Told,
} from "./program.ts";

/** Not `fleetcall`, because Codex merges entries of one name, and the other's token would win. */
const SERVER_NAME = "fleetcall_worker";
const SERVER_START_SECONDS = 60;
/** Without the user's file no project is trusted, so a project's settings, hooks and servers are left out too. */
const ISOLATING_FLAGS = ["--ignore-user-config", "--ignore-rules"];
/** Each acts outside the sandbox, or can bring another way to the fleet. */
const FEATURES_OFF = ["apps", "plugins", "hooks", "browser_use", "computer_use", "skill_mcp_dependency_install"];
const SANDBOXES = { "read-only": "read-only", edit: "workspace-write", full: "danger-full-access" };
/** A sub-agent's role comes from the user's files, and has settings of its own. */
const NO_SUB_AGENTS = { "agents.enabled": false };
const TOO_OLD =
  "This worker is not confined, because this codex is too old to leave your own settings out. " +
  "It can read every file of yours, other tokens included. Upgrade Codex.";

const LINE = z.object({
  type: optionalText,
  thread_id: sessionId,
  item: z.object({ type: optionalText, text: optionalText }).optional().catch(undefined),
  error: z.object({ message: optionalText }).optional().catch(undefined),
});

function read(line: string, resumed: string | undefined): Told {
  const { type, thread_id: session, item, error } = parseLine(LINE, line);
  if (type === "turn.failed") return { failure: error?.message ?? "the turn failed" };
  if (type === "thread.started") return { session, startedAfresh: resumed !== undefined && session !== resumed };
  const said = type === "item.completed" && item?.type === "agent_message" ? item.text : undefined;
  const working = type === "turn.started" || item !== undefined;
  return { working, progress: said, answer: said, done: type === "turn.completed" };
}

function fleetServer(fleetTools: readonly string[], { jobFolder, identity }: Run): object {
  const { FLEETCALL_TOKEN: token, ...env } = identity;
  // A command line would show the token, and Codex's own .env could replace one that is inherited.
  const tokenFile = join(jobFolder, "token.env");
  writeFileSync(tokenFile, `FLEETCALL_TOKEN=${token}\n`, { mode: 0o600 });
  return {
    command: process.execPath,
    args: [`--env-file=${tokenFile}`, ...fleetTools],
    env,
    env_vars: [...CONNECTION_VARIABLES, ...PROXY_VARIABLES, "NODE_EXTRA_CA_CERTS"],
    // Otherwise Codex starts without the tools if the server takes a second.
    required: true,
    startup_timeout_sec: SERVER_START_SECONDS,
    // Nobody is there to ask. The token decides what a call may do.
    default_tools_approval_mode: "approve",
  };
}

async function isTooOld(folder: string): Promise<boolean> {
  const help = await askProgram(["codex", "exec", "--help"], folder);
  if (!ISOLATING_FLAGS.every((flag) => help.includes(flag))) return true;
  // An older version takes the switch for the name of a role. No other failure is a reason to confine less.
  return askProgram(["codex", ...configFlags(NO_SUB_AGENTS), "features", "list"], folder).then(
    () => false,
    (error: unknown) => messageOf(error).includes("AgentRoleToml"),
  );
}

export async function codexProgram(settings: ProgramSettings, config: CodexConfig): Promise<Program> {
  const { permissionMode, folder, moreFolders, jobsFolder, fleetTools } = settings;
  const warnings: string[] = [];
  const isOld = await isTooOld(folder).catch(
    (error: unknown) =>
      void warnings.push(`Jobs will fail until codex works and this is restarted. ${messageOf(error)}`),
  );
  const confines = !isOld && permissionMode !== "full";
  const sandbox = confines && isOld === false ? await trySandbox(jobsFolder) : { installation: [] };
  if (isOld) warnings.push(TOO_OLD);
  if (sandbox.warning) warnings.push(sandbox.warning);
  const model = isOld ? undefined : modelSettings(config);
  const otherServers = serversSwitchedOff(isOld ? [config.system, config.user] : [config.system]);

  function sandboxFlags({ jobFolder }: Run): string[] {
    if (!confines) return ["--sandbox", SANDBOXES[permissionMode]];
    const temporaryFolder = permissionMode === "edit" ? join(jobFolder, "tmp") : undefined;
    if (temporaryFolder) mkdirSync(temporaryFolder);
    return configFlags(sandboxSettings(settings, sandbox.installation, temporaryFolder));
  }

  return {
    kind: "codex",
    warnings,
    command: (run) => ({
      argv: [
        ...["codex", "exec", "--json", "--skip-git-repo-check"],
        ...(isOld ? [] : [...ISOLATING_FLAGS, ...configFlags(NO_SUB_AGENTS)]),
        ...configFlags({
          ...model?.settings,
          approval_policy: "never",
          features: Object.fromEntries(FEATURES_OFF.map((feature) => [feature, false])),
          mcp_servers: { ...otherServers, [SERVER_NAME]: fleetTools && fleetServer(fleetTools, run) },
        }),
        ...sandboxFlags(run),
        ...moreFolders.flatMap((more) => ["--add-dir", more]),
        ...(run.session ? ["resume", run.session] : []),
        "-",
      ],
      env: model?.env,
    }),
    input: (prompt) => prompt,
    read,
    lostSession: /no rollout found|failed to (load|locate|resolve) rollout/,
    // Each of Codex's sandboxes makes a placeholder for a protected path that is missing, and removes it at its end.
    // One that starts just then finds the placeholder, and cannot mount it.
    transientFailure: /bwrap: Can't (find source path|get type of source|bind mount|create file|mkdir)/,
  };
}
