import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { openLogFile } from "./log-file.ts";

const newFolder = scratchFolders();

test("a log keeps its newest lines in two bounded files, also when it is opened again", () => {
  const folder = newFolder();
  for (let line = 0; line < 7; line++) openLogFile(join(folder, "a.log"), 4)(`${line}\n`);
  const files = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")]);
  expect(Object.fromEntries(files)).toEqual({ "a.log": "6\n", "a.log.1": "4\n5\n" });
});
