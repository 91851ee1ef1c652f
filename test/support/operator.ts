import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll } from "@jest/globals";
import { type CliOptions, runCli, type RunningCli, startCli } from "./cli.ts";
import { scratchFolders } from "./scratch.ts";

/** Call at the top of a test file. Gives a maker of operators, each with a machine on which nothing is set up. */
export function useOperators() {
  const newFolder = scratchFolders();
  const started: RunningCli[] = [];
  afterEach(() => Promise.all(started.splice(0).map(({ child, ended }) => (child.kill(), ended))));
  return () => {
    const folder = newFolder();
    const home = join(folder, "fleetcall");
    const env: NonNullable<CliOptions["env"]> = { HOME: folder, XDG_CONFIG_HOME: undefined, FLEETCALL_HOME: home };
    const run = (args: string[], options: CliOptions = {}) =>
      runCli(args, { cwd: folder, ...options, env: { ...env, ...options.env } });
    return {
      folder,
      home,
      env,
      run,
      /** Runs a command in a terminal of 80 columns. */
      type: (...args: string[]) => run(args, { columns: 80 }),
      json: async (...args: string[]) => JSON.parse((await run(args)).stdout),
      /** The command is ended after the test. */
      start: (...args: string[]) => started[started.push(startCli(args, { cwd: folder, env })) - 1],
      write: (name: string, text: string, mode = 0o644) => (
        writeFileSync(join(folder, name), text, { mode }),
        join(folder, name)
      ),
    };
  };
}

/** Call at the top of a test file, for an address that takes connections and then hangs up or stays silent. */
export function useAbsentFleet(manner: "hangs up" | "silent" = "hangs up"): { url: string } {
  const absent = { url: "" };
  const server = createServer((socket) =>
    manner === "silent" ? socket.on("error", () => {}).resume() : socket.destroy(),
  );
  beforeAll(async () => {
    await once(server.listen(0, "127.0.0.1"), "listening");
    absent.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  });
  afterAll(() => void server.close());
  return absent;
}

/** The lines that a terminal of 80 columns would break. */
export const tooWide = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.length > 80);
