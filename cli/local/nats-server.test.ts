import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { expect, test } from "@jest/globals";
import { scratchFolders } from "../../test/support/scratch.ts";
import { NATS_VERSION } from "./nats-fetch.ts";
import { findNatsServer } from "./nats-server.ts";

const newFolder = scratchFolders();

function script(path, body) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  return path;
}
const server = (folder, version) => script(join(folder, "nats-server"), `echo "nats-server: v${version}"`);

/** A machine with two folders on PATH, an empty cache, and an npm that does what `npm` says. */
function machine(npm = "echo 'npm error code ENOTFOUND' >&2; exit 1") {
  const [first, second, cache] = [newFolder(), newFolder(), newFolder()];
  script(join(first, "npm"), npm);
  const notes = [];
  const env = { PATH: [first, second].join(delimiter), XDG_CACHE_HOME: cache };
  const cached = join(cache, "fleetcall", `nats-server-${NATS_VERSION}-${process.platform}-${process.arch}`);
  const find = (more = {}) => findNatsServer({ ...env, ...more }, (line) => notes.push(line));
  return { first, second, cached, notes, find };
}

test("the setting comes first, however old its server is", async () => {
  const { first, find } = machine();
  server(first, "2.14.0");
  const path = server(newFolder(), "2.9.10");
  expect(await find({ FLEETCALL_NATS_SERVER: path })).toEqual({ path, version: "2.9.10", canSync: false });
});

test("a wrong setting is refused, not passed over", async () => {
  const { first, find } = machine();
  server(first, "2.14.0");
  await expect(find({ FLEETCALL_NATS_SERVER: join(first, "npm") })).rejects.toThrow(/does not run as a nats-server/);
});

test.each(["2.10.0", "2.12.1-RC.2", "3.0.0"])(
  "%s on PATH beats an old one before it, and the cache",
  async (version) => {
    const { first, second, cached, find } = machine();
    server(first, "2.9.10");
    server(cached, NATS_VERSION);
    const path = server(second, version);
    expect(await find()).toEqual({ path, version, canSync: true });
  },
);

test("the cache beats an old one on PATH, with no download", async () => {
  const { first, cached, notes, find } = machine();
  server(first, "2.9.10");
  const path = server(cached, NATS_VERSION);
  expect((await find()).path).toBe(path);
  expect(notes).toEqual([]);
});

test("an old one serves with a warning when the download fails", async () => {
  const { first, notes, find } = machine();
  const path = server(first, "2.9.10");
  expect((await find()).path).toBe(path);
  expect(notes).toEqual([expect.stringMatching(/^Fetching/), expect.stringMatching(/ENOTFOUND.*2\.9\.10.*power cut/)]);
});

test("a download with another hash is thrown away", async () => {
  const { cached, find } = machine("echo other > other.tgz");
  await expect(find()).rejects.toThrow(/expected hash.*Install 2\.10 or later/);
  expect(readdirSync(cached)).toEqual([]);
});
