import { accessSync, constants, existsSync, statSync } from "node:fs";
import { delimiter, isAbsolute, join, resolve } from "node:path";
import { contextNames } from "../../client/endpoint/contexts.ts";
import { readHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { readConfigFile } from "../hosts/config-file.ts";
import { contextOf, flagsOf, isRemote, textsOf } from "../hosts/entry.ts";
import { valueAt } from "../hosts/format.ts";
import { configPath, type Host, HOSTS, type Machine, type Scope } from "../hosts/hosts.ts";
import { readEntry } from "../hosts/install.ts";
import { unmetNeeds } from "../hosts/needs.ts";
import { entryWarnings } from "../hosts/warnings.ts";
import type { Check, Finding } from "./check.ts";

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function canRun(command: string, { env, cwd, platform }: Machine): boolean {
  const folders = /[\\/]/.test(command) ? [cwd] : (env.PATH ?? "").split(delimiter);
  const endings = platform === "win32" ? ["", ".exe", ".cmd"] : [""];
  return folders.some((folder) => endings.some((ending) => isProgram(resolve(folder, command + ending))));
}

/** Why an entry cannot work. It is never run, since a project's file may come from anyone. */
function faultOf(entry: unknown, machine: Machine): string | undefined {
  const command = valueAt(entry, ["command"]);
  if (typeof command !== "string" || command === "") return "has no command";
  // Only the host can expand its own variables.
  if (!command.includes("$") && !canRun(command, machine)) return `runs ${command}, which is missing or not a program`;
  const args = textsOf(valueAt(entry, ["args"]));
  const [script = ""] = args;
  if (isAbsolute(script) && /\.[cm]?js$/.test(script) && !existsSync(script)) return `runs ${script}, which is missing`;
  if (/(^|[\\/])(node|fleetcall)(\.\w+)?$/.test(command) && !args.includes("mcp")) return 'lacks the argument "mcp"';
  return undefined;
}

function homeOf(entry: unknown, { home }: Machine): string {
  const folder = valueAt(entry, ["env", "FLEETCALL_HOME"]);
  return typeof folder === "string" ? folder : join(home, ".fleetcall");
}

/** Whether an entry names a URL for which it has neither a token nor a home that might hold one. */
function lacksToken(entry: unknown, machine: Machine): boolean {
  const variable = (name: string): unknown => valueAt(entry, ["env", name]);
  const url = variable("FLEETCALL_URL");
  if (typeof url !== "string" || variable("FLEETCALL_TOKEN")) return false;
  if (textsOf(valueAt(entry, ["env_vars"])).includes("FLEETCALL_TOKEN")) return false;
  if (flagsOf(entry).some((flag) => flag.startsWith("--token"))) return false;
  return readHome(homeOf(entry, machine)).url !== url;
}

function checkFile(host: Host, scope: Scope, path: string, machine: Machine): Finding[] {
  const check = scope === "user" ? host.name : `${host.name} (project)`;
  const install = `fleetcall mcp install ${host.name}${scope === "user" ? "" : " --project"}`;
  let text = "";
  try {
    const file = readConfigFile(path);
    text = file.text;
    const entry = readEntry(host, file);
    if (entry === undefined) return [];
    const where = `The entry in ${path}`;
    const needs = unmetNeeds(host, scope, machine, entry).map(({ detail, fix }): Finding => ({
      check,
      status: "warning",
      detail,
      fix,
    }));
    if (isRemote(entry)) return [{ check, status: "skipped", detail: `${where} connects over HTTP.` }, ...needs];
    const fault = faultOf(entry, machine);
    if (fault) return [{ check, status: "broken", detail: `${where} ${fault}.`, fix: `Run "${install}".` }];
    const context = contextOf(entry);
    if (context !== undefined && !contextNames(homeOf(entry, machine)).includes(context)) {
      const detail = `${where} names the context ${context}, which does not exist.`;
      return [{ check, status: "broken", detail, fix: `Run "${install} --context NAME".` }];
    }
    const warnings = entryWarnings(host, scope, file, entry);
    if (lacksToken(entry, machine)) {
      warnings.push({ detail: `${where} has a URL but no token.`, fix: `Run "${install}" with --url and --token.` });
    }
    const findings = [...warnings.map((warning): Finding => ({ check, status: "warning", ...warning })), ...needs];
    return findings.length > 0 ? findings : [{ check, status: "ok", detail: `${where} is in order.` }];
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    // A damaged file that does not mention us is not ours to fail on.
    const status = text.includes("fleetcall") ? "broken" : "warning";
    return [{ check, status, detail: error.message, fix: `Correct the file, then run "${install}".` }];
  }
}

export const hostsCheck: Check = {
  name: "hosts",
  run({ machine }) {
    const findings = HOSTS.flatMap((host) => {
      const user = configPath(host, "user", machine)!;
      const project = configPath(host, "project", machine);
      const ofProject = project && project !== user ? checkFile(host, "project", project, machine) : [];
      return [...checkFile(host, "user", user, machine), ...ofProject];
    });
    const detail = 'No MCP host has an entry. Add one with "fleetcall mcp install HOST".';
    return findings.length > 0 ? findings : [{ check: "hosts", status: "skipped", detail }];
  },
};
