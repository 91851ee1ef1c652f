import { execFile, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rename, rm, symlink } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { cacheFolder } from "../../cli/local/nats-server.ts";

const INSTALL_MS = 600_000;

const isUsable = (environment: string): boolean => existsSync(join(environment, "bin", "python"));

async function run(program: string, args: string[]): Promise<void> {
  await promisify(execFile)(program, args, { timeout: INSTALL_MS }).catch((cause) => {
    // `venv` explains its failures on stdout, which the message leaves out.
    throw new Error(`Could not make a Python environment. ${cause.message}\n${cause.stdout ?? ""}`.trim(), { cause });
  });
}

/** The Python of that version on the path, or else one from conda-forge, which micromamba installs in `folder`. */
async function interpreter(version: string | undefined, folder: string): Promise<string> {
  const name = `python${version ?? 3}`;
  if (version === undefined || spawnSync(name, ["-c", "import ensurepip"]).status === 0) return name;
  if (spawnSync("micromamba", ["--version"]).status !== 0)
    throw new Error(`These tests need ${name}. Install it, or micromamba, which they then use to fetch it.`);
  const prefix = join(folder, "conda");
  await run("micromamba", [
    "create",
    "--yes",
    "--quiet",
    "-p",
    prefix,
    "-c",
    "conda-forge",
    `python=${version}`,
    "pip",
  ]);
  return join(prefix, "bin", "python");
}

/**
 * An environment cannot be moved, as its scripts name their interpreter. So it is made in a folder of its own, and
 * `link` points there only once it is whole. Any number may do so at once.
 */
async function create(link: string, requirementsFile: string, version: string | undefined): Promise<void> {
  await mkdir(dirname(link), { recursive: true });
  const folder = await mkdtemp(`${link}-`);
  let isLinked = false;
  try {
    await run(await interpreter(version, folder), ["-m", "venv", folder]);
    const install = ["-m", "pip", "install", "--quiet", "--no-input", "-r", requirementsFile];
    // Home Assistant has tens of thousands of files that no test loads.
    await run(join(folder, "bin", "python"), version ? [...install, "--no-compile"] : install);
    if (isUsable(link)) return;
    const draft = join(folder, "link");
    await symlink(basename(folder), draft);
    await rename(draft, link);
    isLinked = true;
  } finally {
    if (!isLinked) await rm(folder, { recursive: true, force: true });
  }
}

/**
 * The bin folder of a cached virtual environment that holds these requirements. A missing one is made with pip if
 * `install` is set; otherwise the answer is nothing.
 */
export async function pythonEnvironment(
  name: string,
  requirementsFile: string,
  { install, version }: { install: boolean; version?: string },
): Promise<string | undefined> {
  const requirements = await readFile(requirementsFile);
  const hash = createHash("sha256").update(requirements).digest("hex").slice(0, 12);
  const environment = join(cacheFolder(process.env), "fleetcall", `python-${name}-${hash}`);
  if (!isUsable(environment)) {
    if (!install) return undefined;
    await create(environment, requirementsFile, version);
  }
  return join(environment, "bin");
}

/** The bin folder of an environment with all that the package in python/ and its checks need. */
export const packageEnvironment = async (): Promise<string> =>
  (await pythonEnvironment("package", resolve("python/requirements-dev.txt"), { install: true }))!;

/** Makes `import fleetcall` find this checkout's package. */
export const PACKAGE_PATH = { PYTHONPATH: resolve("python"), PYTHONUNBUFFERED: "1" };
