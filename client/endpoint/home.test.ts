import { readdirSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { afterEach, beforeEach, expect, jest, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { homeFolder, readHome, writeHome } from "./home.ts";

const newFolder = scratchFolders();
let home;
beforeEach(() => {
  home = newFolder();
});
afterEach(() => {
  jest.restoreAllMocks();
});

test.each([
  [undefined, join(homedir(), ".fleetcall")],
  ["", join(homedir(), ".fleetcall")],
  ["some/folder", resolve("some/folder")],
])("FLEETCALL_HOME=%p names the home", (value, folder) => {
  jest.replaceProperty(process, "env", { FLEETCALL_HOME: value });
  expect(homeFolder()).toBe(folder);
});

test("a home that does not exist is empty, and is not created by reading", () => {
  expect(readHome(join(home, "none"))).toEqual({});
  expect(readdirSync(home)).toEqual([]);
});

test("what is written is read back, and only by its owner", () => {
  const folder = join(home, "new");
  writeHome(folder, { url: "http://127.0.0.1:1", token: "old" });
  writeHome(folder, { url: "http://127.0.0.1:2", token: "new" });
  expect(readHome(folder)).toEqual({ url: "http://127.0.0.1:2", token: "new" });
  expect(readdirSync(folder)).toEqual(["client.json"]);
  expect(statSync(folder).mode & 0o777).toBe(0o700);
  expect(statSync(join(folder, "client.json")).mode & 0o777).toBe(0o600);
});

test.each([
  ['{"format": 2}', /has format 2.*Upgrade fleetcall/],
  ['{"token": hunter2}', /^(?!.*hunter2).*is damaged: it is not JSON/],
  ["null", /no format version/],
  ['{"format": 1, "url": 5, "token": "t"}', /"url" is not a string/],
])("%s is refused", (text, message) => {
  writeFileSync(join(home, "client.json"), text);
  expect(() => readHome(home)).toThrow(message);
});

test("a home that is a file is refused", () => {
  const file = join(home, "file");
  writeFileSync(file, "");
  expect(() => readHome(file)).toThrow(/Set FLEETCALL_HOME to a folder/);
  expect(() => writeHome(file, { url: "u", token: "t" })).toThrow(/Set FLEETCALL_HOME to a folder/);
});
