// Makes a worker's program from what the owner has asked for and what the hosts' own files hold.
import { readFileSync, statSync } from "node:fs";
import { delimiter, dirname, join, resolve, sep } from "node:path";
import { homeFolder } from "../../client/endpoint/home.ts";
import { type ClaudeConfig, claudeProgram } from "../../edge-agent/drivers/worker/claude.ts";
import { codexProgram } from "../../edge-agent/drivers/worker/codex.ts";
import { holdsToken, withoutTokens } from "../../edge-agent/drivers/worker/environment.ts";
import { pathsInside, sortPrivatePaths } from "../../edge-agent/drivers/worker/folders.ts";
import type { Program, ProgramSettings } from "../../edge-agent/drivers/worker/program.ts";
import { readConfigFile, readSettings } from "./config-file.ts";
import { SCRIPT, textsOf } from "./entry.ts";
import { isTable, type Table, valueAt } from "./format.ts";
import { claudeFolder, claudeSettingsFiles, codexFolder, configPath, HOSTS, type Machine } from "./hosts.ts";
import { json } from "./json.ts";
import { toml } from "./toml.ts";

export interface WorkerRequest extends Omit<ProgramSettings, "hiddenPaths" | "fleetTools"> {
  /** `claude`, `codex` or a command. */
  agent: string;
  fleetTools: boolean;
  /** The token that the worker was started with. */
  ownerToken: string;
}

const CODEX_SYSTEM_FILE = "/etc/codex/config.toml";
const FREE_TO = "use every file of yours, and so any token on this machine. --allow narrows only the one it is given.";

/** The command line is the owner's own, and no prompt is ever put into it. */
function plainProgram(given: string, fleetTools: boolean): Program {
  const isFile = given.includes("/") && statSync(given, { throwIfNoEntry: false })?.isFile();
  const shell = process.platform === "win32" ? ["cmd.exe", "/c"] : ["/bin/sh", "-c"];
  const argv = isFile ? [resolve(given)] : [...shell, given];
  const warnings = [`This worker is not confined, because only claude and codex can be. Its command can ${FREE_TO}`];
  if (fleetTools) warnings.push('--fleet-tools is for claude and codex. A command can run "fleetcall" or use the SDK.');
  return { kind: "command", warnings, command: () => ({ argv }), input: (prompt) => prompt };
}

function claudeConfig(machine: Machine, ownerToken: string): ClaudeConfig {
  const [user = {}, ...ofProject] = claudeSettingsFiles(machine).map((path) => readSettings(json, path));
  // Nobody is there to ask, so what needs asking is refused.
  const rulesOf = (settings: Table): string[] =>
    ["deny", "ask"].flatMap((list) => textsOf(valueAt(settings, ["permissions", list])));
  const variables = Object.entries(isTable(user.env) ? user.env : {}).map(([name, value]) => [name, String(value)]);
  return {
    user,
    env: withoutTokens(Object.fromEntries(variables) as Record<string, string>, ownerToken),
    denied: [
      { root: claudeFolder(machine), rules: rulesOf(user) },
      { root: machine.cwd, rules: ofProject.flatMap(rulesOf) },
    ],
  };
}

function codexConfig(machine: Machine): { user: Table; system: Table } {
  const folder = codexFolder(machine);
  const user = readSettings(toml, join(folder, "config.toml"));
  // On a command line, these would be taken from the worker's folder.
  for (const key of ["model_catalog_json", "sqlite_home"]) {
    const path = user[key];
    if (typeof path === "string" && !path.startsWith("~")) user[key] = resolve(folder, path);
  }
  return { user, system: readSettings(toml, CODEX_SYSTEM_FILE) };
}

/** Where fleetcall and the hosts keep tokens. A project's file counts only if it has one, since it may be the work. */
function privatePaths(machine: Machine, folders: string[], ownerToken: string): string[] {
  const hasToken = (path: string): boolean => {
    try {
      return holdsToken(readConfigFile(path).text, ownerToken);
    } catch {
      return true;
    }
  };
  const ofProjects = folders.flatMap((cwd) => [
    ...HOSTS.flatMap((host) => configPath(host, "project", { ...machine, cwd }) ?? []),
    ...claudeSettingsFiles({ ...machine, cwd }),
  ]);
  return [
    ...[homeFolder(), join(machine.home, ".fleetcall"), claudeFolder(machine), codexFolder(machine)],
    join(machine.home, ".claude.json.backup"),
    // A file may be a link to somewhere outside its folder.
    claudeSettingsFiles(machine)[0],
    ...HOSTS.map((host) => configPath(host, "user", machine)!),
    ...ofProjects.filter(hasToken),
  ];
}

/** A job that can change what is run outside the sandbox can get out of it. */
function editablePrograms({ home, env, cwd }: Machine, folders: string[], fleetTools: boolean): string[] {
  const onPath = (env.PATH ?? "").split(delimiter).map((folder) => resolve(cwd, folder));
  // Git runs the hooks in its data.
  const gitData = folders.filter((folder) => folder.split(sep).includes(".git"));
  return pathsInside(
    [home, ...onPath, ...gitData, ...(fleetTools ? [dirname(SCRIPT), process.execPath] : [])],
    folders,
  );
}

/** Where git keeps the data of the repository that a folder is in. In a worktree, `.git` is a file that names it. */
function gitDataOf(folder: string): string | undefined {
  const path = join(folder, ".git");
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return dirname(folder) === folder ? undefined : gitDataOf(dirname(folder));
  const named = stats.isFile() ? /^gitdir: (.+)/.exec(readFileSync(path, "utf8"))?.[1] : undefined;
  return named === undefined ? path : resolve(folder, named);
}

export async function workerProgram(request: WorkerRequest, ownersMachine: Machine): Promise<Program> {
  const { agent, permissionMode, folder, moreFolders, ownerToken } = request;
  if (agent !== "claude" && agent !== "codex") return plainProgram(agent, request.fleetTools);
  const machine = { ...ownersMachine, cwd: folder };
  const folders = [folder, ...moreFolders];
  const { hidden, exposed } = sortPrivatePaths(privatePaths(machine, folders, ownerToken), folders);
  const settings = { ...request, hiddenPaths: hidden, fleetTools: request.fleetTools ? [SCRIPT, "mcp"] : undefined };
  const program = await (agent === "claude"
    ? claudeProgram(settings, claudeConfig(machine, ownerToken))
    : codexProgram(settings, codexConfig(machine)));

  const { warnings } = program;
  if (permissionMode === "full") {
    warnings.push(`This worker is not confined, because its permission mode is full. It can ${FREE_TO}`);
    return program;
  }
  const gitData = agent === "codex" ? gitDataOf(folder) : undefined;
  if (gitData !== undefined && pathsInside([gitData], folders).length === 0)
    warnings.push(
      `Git will not work in jobs, because ${gitData} is outside this worker's folders. Use a whole clone as --dir.`,
    );
  for (const path of exposed)
    warnings.push(`This worker can read ${path}, which may hold other tokens. Choose folders that leave it out.`);
  for (const path of permissionMode === "edit" ? editablePrograms(machine, folders, request.fleetTools) : [])
    warnings.push(`This worker can edit ${path}, from where programs are run without confinement.`);
  return program;
}
