import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "@jest/globals";

/** Call at the top of a test file. Gives a maker of empty folders, which are deleted after the file's tests. */
export function scratchFolders(): () => string {
  let root: string | undefined;
  afterAll(() => root && rmSync(root, { recursive: true, force: true }));
  return () => mkdtempSync(join((root ??= mkdtempSync(join(tmpdir(), "fleetcall-test-"))), "folder-"));
}
