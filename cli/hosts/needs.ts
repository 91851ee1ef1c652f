// What a host still needs once it has a sound entry. These are the user's to grant, so they are never written.
import { existsSync, realpathSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { FleetError } from "../../core/errors.ts";
import { isInside, realPathOf } from "../../edge-agent/drivers/worker/folders.ts";
import { readSettings } from "./config-file.ts";
import { flagsOf, SERVER_NAME, textsOf } from "./entry.ts";
import { type Table, valueAt } from "./format.ts";
import { claudeSettingsFiles, configPath, type Host, type Machine, type Scope } from "./hosts.ts";
import { json } from "./json.ts";
import { toml } from "./toml.ts";
import type { Warning } from "./warnings.ts";

export interface Need extends Warning {
  need: "trust" | "approval" | "startup_grace" | "readable_settings";
}

interface Installed {
  scope: Scope;
  machine: Machine;
  /** The file that has the entry. */
  file: string;
  userFile: string;
  entry: unknown;
}

const CODEX_GRACE = "mcp_optional_startup_grace_ms";
const CODEX_GRACE_MS = 10_000;
const WITHOUT_ASKING = "To allow them without asking, also in interactive use,";

const merge = (settings: object, path: string): string => `merge ${JSON.stringify(settings)} into ${path}.`;

/** The folder, and the root of its git repository, to which trust may have been given instead. */
function projectFolders(cwd: string): string[] {
  const folder = realpathSync(cwd);
  let root = folder;
  while (!existsSync(join(root, ".git")) && dirname(root) !== root) root = dirname(root);
  return existsSync(join(root, ".git")) ? [folder, root] : [folder];
}

function claudeNeeds({ scope, machine, userFile }: Installed): Need[] {
  const files = claudeSettingsFiles(machine);
  const [userSettings, , localSettings] = files;
  const all = files.map((path) => readSettings(json, path));
  const needs: Need[] = [];
  if (scope === "project") {
    const user = readSettings(json, userFile);
    const chosen = projectFolders(machine.cwd).map((folder) => valueAt(user, ["projects", folder]));
    const enables = (settings: unknown): boolean =>
      valueAt(settings, ["enableAllProjectMcpServers"]) === true ||
      textsOf(valueAt(settings, ["enabledMcpjsonServers"])).includes(SERVER_NAME);
    if (![...all, ...chosen].some(enables))
      needs.push({
        need: "trust",
        detail: "In interactive use, Claude Code starts a project's server only once you have approved it.",
        fix: 'Run "claude" in this folder, trust the folder, and approve the server.',
      });
  }
  const server = `mcp__${SERVER_NAME}`;
  const allows = (settings: Table): boolean =>
    valueAt(settings, ["permissions", "defaultMode"]) === "bypassPermissions" ||
    textsOf(valueAt(settings, ["permissions", "allow"])).some((rule) =>
      [server, `${server}__*`, `${server}__invoke`].includes(rule),
    );
  const blocks = files.flatMap((file, at) =>
    ["ask", "deny"].flatMap((list) =>
      textsOf(valueAt(all[at], ["permissions", list]))
        .filter((rule) => rule === server || rule.startsWith(`${server}__`))
        .map((rule) => ({ file, list, rule })),
    ),
  );
  for (const { file, list, rule } of blocks)
    needs.push({
      need: "approval",
      detail: `"claude -p" refuses ${rule}, because a rule under "${list}" outranks any that allows it.`,
      fix: `If you do not want that, remove it from permissions.${list} in ${file}.`,
    });
  if (!all.some(allows)) {
    const file = scope === "user" ? userSettings : localSettings;
    needs.push({
      need: "approval",
      detail: `"claude -p" cannot ask you, so it refuses the fleet tools unless it is run as: claude -p "PROMPT" --allowedTools ${server}`,
      fix: `${WITHOUT_ASKING} ${merge({ permissions: { allow: [server] } }, file)}`,
    });
  }
  return needs;
}

function codexNeeds({ scope, machine, file, userFile, entry }: Installed): Need[] {
  const user = readSettings(toml, userFile);
  const needs: Need[] = [];
  const folders = projectFolders(machine.cwd);
  const trust = folders.map((folder) => valueAt(user, ["projects", folder, "trust_level"])).find(Boolean);
  if (scope === "project" && trust !== "trusted")
    needs.push({
      need: "trust",
      detail: "Codex reads a project's file only if you trust the project.",
      fix: `To trust it, set trust_level = "trusted" under [projects.${JSON.stringify(folders[0])}] in ${userFile}.`,
    });
  const grace = readSettings(toml, file)[CODEX_GRACE] ?? user[CODEX_GRACE];
  // With a grace of 0, Codex waits for each server until its own time-out.
  const waits = valueAt(entry, ["required"]) === true || grace === 0 || Number(grace) >= CODEX_GRACE_MS;
  if (!waits)
    needs.push({
      need: "startup_grace",
      detail: "Codex begins without the fleet tools if the server is slow to start.",
      fix: `To make it wait, set ${CODEX_GRACE} = ${CODEX_GRACE_MS} at the top of ${userFile}.`,
    });
  const approval =
    valueAt(entry, ["tools", "invoke", "approval_mode"]) ?? valueAt(entry, ["default_tools_approval_mode"]);
  // Codex does not ask about tools that only read.
  if (approval !== "approve" && !flagsOf(entry).includes("--read-only"))
    needs.push({
      need: "approval",
      detail: '"codex exec" cannot ask you, so it refuses the fleet tools that act, such as invoke.',
      fix: `${WITHOUT_ASKING} set default_tools_approval_mode = "approve" under [mcp_servers.${SERVER_NAME}] in ${file}.`,
    });
  return needs;
}

/** Of the rules that cover a folder, the longest decides. */
function geminiTrusts(rules: Table, folder: string): boolean {
  const covering = Object.entries(rules).filter(([path, level]) =>
    isInside(folder, realPathOf(level === "TRUST_PARENT" ? dirname(path) : path)),
  );
  const [, level] = covering.sort(([one], [other]) => other.length - one.length)[0] ?? [];
  return level === "TRUST_FOLDER" || level === "TRUST_PARENT";
}

function geminiNeeds({ machine: { env, cwd }, file, userFile, entry }: Installed): Need[] {
  const trustFile = resolve(env.GEMINI_CLI_TRUSTED_FOLDERS_PATH || join(dirname(userFile), "trustedFolders.json"));
  const folder = realpathSync(cwd);
  const needs: Need[] = [];
  const trustsAll =
    env.GEMINI_CLI_TRUST_WORKSPACE === "true" ||
    valueAt(readSettings(json, userFile), ["security", "folderTrust", "enabled"]) === false;
  if (!trustsAll && !geminiTrusts(readSettings(json, trustFile), folder))
    needs.push({
      need: "trust",
      detail: "Gemini CLI starts MCP servers only in folders that you trust.",
      fix: `To trust this one, ${merge({ [folder]: "TRUST_FOLDER" }, trustFile)}`,
    });
  if (valueAt(entry, ["trust"]) !== true)
    needs.push({
      need: "approval",
      detail: '"gemini -p" cannot ask you, so it leaves out the fleet tools.',
      fix: `${WITHOUT_ASKING} ${merge({ mcpServers: { [SERVER_NAME]: { trust: true } } }, file)}`,
    });
  return needs;
}

/** The other hosts have no headless use, and ask in their own windows. */
const NEEDS_OF: Record<string, (installed: Installed) => Need[]> = {
  "claude-code": claudeNeeds,
  codex: codexNeeds,
  gemini: geminiNeeds,
};

export function unmetNeeds(host: Host, scope: Scope, machine: Machine, entry: unknown): Need[] {
  const [file, userFile] = [configPath(host, scope, machine)!, configPath(host, "user", machine)!];
  try {
    return NEEDS_OF[host.name]?.({ scope, machine, file, userFile, entry }) ?? [];
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    // Advice to add to a file that the host cannot read would not help.
    const fix = 'Correct the file, then run "fleetcall doctor" to see what the host still needs.';
    return [{ need: "readable_settings", detail: error.message, fix }];
  }
}
