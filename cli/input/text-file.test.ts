import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { readTextFile } from "./text-file.ts";

const folder = scratchFolders();
const SAVED = '{\r\n"café": "東京 🙂"\r}';
const little = (text: string) => Buffer.from(text, "utf16le");

function read(bytes: Buffer, maxBytes?: number) {
  const path = join(folder(), "file");
  writeFileSync(path, bytes);
  return readTextFile(path, maxBytes);
}

test.each([
  ["UTF-8", Buffer.from(SAVED)],
  ["UTF-8 with a mark", Buffer.from(`\uFEFF${SAVED}`)],
  ["UTF-16LE", little(SAVED)],
  ["UTF-16LE with a mark", little(`\uFEFF${SAVED}`)],
  ["UTF-16BE", little(SAVED).swap16()],
  ["UTF-16BE with a mark", little(`\uFEFF${SAVED}`).swap16()],
])("reads %s", async (_name, bytes) => {
  expect(await read(bytes)).toBe('{\n"café": "東京 🙂"\n}');
});

test.each([
  ["a legacy code page", Buffer.from("café!", "latin1")],
  ["UTF-16 that is cut short", little("abc").subarray(0, 5)],
  ["UTF-32", Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0])],
])("refuses %s", async (_name, bytes) => {
  await expect(read(bytes)).rejects.toThrow("Save it as UTF-8");
});

test("says why a path cannot be read", async () => {
  await expect(readTextFile(join(folder(), "gone.json"))).rejects.toThrow(/gone\.json.*no such file/);
  await expect(readTextFile(folder())).rejects.toThrow("it is a folder");
  await expect(read(Buffer.from("12345"), 4)).rejects.toMatchObject({ code: "limit_exceeded" });
});
