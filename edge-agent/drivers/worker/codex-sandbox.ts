// The sandbox in which Codex runs a worker's commands. Its own `read-only` and `workspace-write` read the whole disk.
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../../core/errors.ts";
import { configFlags } from "./codex-config.ts";
import { HOST_SETTINGS, isInside } from "./folders.ts";
import { makeJobFolder, removeJobFolder } from "./job-folder.ts";
import { askProgram, type ProgramSettings } from "./program.ts";

const PROFILE = "fleetcall_worker";
/** Codex puts `apply_patch`, a link to its own program, on the PATH of a command. This finds it behind any launcher. */
const PRINT_OWN_PROGRAM = 'readlink -f "$(command -v apply_patch)"';

export interface Sandbox {
  /** Codex's own files, which it runs inside the sandbox. */
  installation: string[];
  /** Why the sandbox cannot be relied on. */
  warning?: string;
}

/** A profile that opens the worker's folders, the system's programs and, in `edit`, the job's temporary folder. */
export function sandboxSettings(
  { permissionMode, hiddenPaths, folder, moreFolders }: Omit<ProgramSettings, "jobsFolder">,
  installation: string[],
  temporaryFolder?: string,
): Record<string, unknown> {
  const hostSettings = (permissionMode === "edit" ? [folder, ...moreFolders] : [])
    .flatMap((each) => HOST_SETTINGS.map((name) => join(each, name)))
    .filter((path) => !hiddenPaths.some((hidden) => existsSync(hidden) && isInside(path, hidden)));
  const filesystem = {
    ":minimal": "read",
    ":workspace_roots": permissionMode === "edit" ? "write" : "read",
    ...Object.fromEntries(hostSettings.map((path) => [path, "read"])),
    ...Object.fromEntries(hiddenPaths.filter((path) => existsSync(path)).map((path) => [path, "deny"])),
    ...Object.fromEntries(installation.map((path) => [path, "read"])),
    ...(temporaryFolder && { [temporaryFolder]: "write" }),
  };
  return {
    default_permissions: PROFILE,
    permissions: { [PROFILE]: { filesystem, network: { enabled: false } } },
    // Codex adds the variables of its own .env and of the user's shell profile, which may hold any token.
    shell_environment_policy: { inherit: "core", set: { TMPDIR: temporaryFolder } },
    allow_login_shell: false,
    "features.shell_snapshot": false,
  };
}

function installationOf(program: string): string[] {
  const packageFolder = dirname(dirname(program));
  if (existsSync(join(packageFolder, "codex-package.json"))) return [packageFolder];
  return program === "" ? [] : [program];
}

/** Tries the sandbox on this system, without a model: a file inside must be readable, and one outside must not. */
export async function trySandbox(jobsFolder: string): Promise<Sandbox> {
  const trial = makeJobFolder(jobsFolder);
  const [inside, codexHome, temporary] = [join(trial, "inside"), join(trial, "codex"), join(trial, "tmp")];
  for (const folder of [inside, codexHome, temporary]) mkdirSync(folder);
  writeFileSync(join(inside, "file"), "inside");
  writeFileSync(join(trial, "file"), "outside");
  const run = async (settings: Record<string, unknown>, script: string): Promise<string> => {
    const argv = ["codex", "sandbox", ...configFlags(settings), "--", "/bin/sh", "-c", script];
    return (await askProgram(argv, inside, { CODEX_HOME: codexHome, TMPDIR: temporary })).trim();
  };
  let installation: string[] = [];
  try {
    installation = installationOf(await run({ default_permissions: ":read-only" }, PRINT_OWN_PROGRAM));
    const settings = sandboxSettings(
      { permissionMode: "read-only", hiddenPaths: [], folder: inside, moreFolders: [] },
      installation,
    );
    const seen = await run(settings, "cat file && { cat ../file || true; }");
    if (seen === "inside") return { installation };
    const warning = "This worker is not confined, because Codex's sandbox let a trial read outside its folder.";
    return { installation, warning };
  } catch (error) {
    const warning = "Codex's sandbox does not work on this system, so a job's commands may fail or not be confined.";
    return { installation, warning: `${warning} ${messageOf(error)}` };
  } finally {
    await removeJobFolder(trial);
  }
}
