import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { readJsonFlag } from "./json-flags.ts";

const newFolder = scratchFolders();

function read(text: string) {
  const path = join(newFolder(), "params.json");
  writeFileSync(path, text);
  return readJsonFlag("--params", `@${path}`);
}

test("a file may be a Markdown code block, and its JSON is kept as written", async () => {
  expect((await read('```json\r\n{"v": 2.10}\r\n```\r\n')).text).toBe('{"v": 2.10}');
});

test.each([
  ['```json\n{\n"a": 1,\n}\n```', /at line 4: "}" is not expected here/],
  ['{\n"a": NaN}', /at line 2: "NaN" is not expected here. JSON has no such number/],
])("the mistake in %j is named with its line", async (text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});
