import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../support/scratch.ts";
import { type Build, current, released } from "./builds.ts";

const newFolder = scratchFolders();

/** What `buf breaking` says, by the rules in buf.yaml. */
function breaksOf(folder: string, release: Build): string {
  const buf = join(current.folder, "node_modules/@bufbuild/buf/bin/buf");
  const args = [buf, "breaking", "--against", release.folder];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: folder, encoding: "utf8" });
  return status === 0 ? "" : `It exited ${status}.\n${stdout}${stderr}`;
}

test.each(released)("the public and the stored protos keep all that release $version had", (release) => {
  expect(breaksOf(current.folder, release)).toBe("");
});

test.each([
  ["v1/invoke.proto", "rpc InvokeMany(", "rpc InvokeAll(", '"InvokeMany"'],
  ["v1/common.proto", "string schema_json =", "string schema =", '"schema_json"'],
  ["store/v1/operations.proto", "double written_at_ms =", "int64 written_at_ms =", '"written_at_ms"'],
  ["store/v1/access.proto", "string hash = 2;", "", '"hash"'],
])("the rules notice a break in %s", (path, then, now, named) => {
  const folder = newFolder();
  for (const name of ["buf.yaml", "proto/fleetcall"])
    cpSync(join(current.folder, name), join(folder, name), { recursive: true });
  const file = join(folder, "proto/fleetcall", path);
  writeFileSync(file, readFileSync(file, "utf8").replace(then, now));
  expect(breaksOf(folder, released[0])).toContain(named);
});
