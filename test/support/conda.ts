import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm, symlink } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { cacheFolder } from "../../cli/local/nats-server.ts";
import { runProgram } from "./programs.ts";

/** The bin folder of these packages of conda-forge. micromamba installs them into the user's cache the first time. */
export async function condaPrograms(...packages: string[]): Promise<string> {
  const hash = createHash("sha256").update(packages.join(" ")).digest("hex").slice(0, 12);
  const link = join(cacheFolder(process.env), "fleetcall", `conda-${hash}`);
  if (existsSync(link)) return join(link, "bin");
  // An environment cannot be moved. So the link is made once it is whole, and any number of tests may do this at once.
  await mkdir(dirname(link), { recursive: true });
  const folder = await mkdtemp(`${link}-`);
  const create = ["create", "--yes", "--quiet", "--override-channels", "--channel=conda-forge"];
  await runProgram("micromamba", [...create, `--prefix=${join(folder, "env")}`, ...packages]).catch(async (cause) => {
    await rm(folder, { recursive: true, force: true });
    throw new Error(`These tests need micromamba to install ${packages.join(", ")}. ${cause.message}`, { cause });
  });
  await symlink(join(basename(folder), "env"), join(folder, "link"));
  await rename(join(folder, "link"), link);
  return join(link, "bin");
}
