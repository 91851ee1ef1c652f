import { mkdirSync, mkdtempSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { unusableHome } from "../../../client/endpoint/home.ts";

/** Makes a folder that only its owner can open. */
export function makeJobFolder(jobsFolder: string): string {
  try {
    mkdirSync(jobsFolder, { recursive: true, mode: 0o700 });
    return realpathSync(mkdtempSync(join(jobsFolder, "job-")));
  } catch (cause) {
    throw unusableHome(jobsFolder, cause);
  }
}

/** What a job has left undeletable does not fail it. */
export function removeJobFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true }).catch(() => {});
}
