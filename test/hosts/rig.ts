// A fleet, a mock model, and users who have the real programs and nothing else.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { dirname, join, resolve } from "node:path";
import { afterAll, beforeAll, beforeEach, jest } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { writeHome } from "../../client/endpoint/home.ts";
import { CLI_PATH } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { scratchFolders } from "../support/scratch.ts";
import { MODEL_KEY, startMockModel } from "./mock-model.ts";

const installed = (path: string) => resolve("test/hosts/programs/node_modules", path);
const usesGlibc = (process.report.getReport() as { header: object }).header["glibcVersionRuntime"] !== undefined;

const PROGRAMS = {
  // The package's own launcher is put in place by an install script, and those are not run.
  claude: installed(`@anthropic-ai/claude-code-linux-${process.arch}${usesGlibc ? "" : "-musl"}/claude`),
  codex: installed("@openai/codex/bin/codex.js"),
  gemini: installed("@google/gemini-cli/bundle/gemini.js"),
};

const RUN_MS = 120_000;

export function write(path: string, content: string | object, mode = 0o600): string {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === "string" ? content : JSON.stringify(content), { mode });
  return path;
}

export const textIn = (path: string) => (existsSync(path) ? readFileSync(path, "utf8") : "");

/** Call at the top of a test file. Each test finds the devices `lamp` and `vault`, with the function `open`. */
export function useRig() {
  if (Object.keys(networkInterfaces()).join() !== "lo" || !Object.values(PROGRAMS).every((path) => existsSync(path)))
    throw new Error('Run these tests with "npm run test:hosts", which installs the programs and cuts off the network.');
  jest.setTimeout(2 * RUN_MS);
  const fleet = useFleet();
  const scratch = scratchFolders();
  /** Every call that reached a device, as "DEVICE by CALLER". */
  const calls: string[] = [];
  let model: Awaited<ReturnType<typeof startMockModel>>;
  beforeAll(async () => void (model = await startMockModel()));
  afterAll(() => model.stop());
  beforeEach(async () => {
    calls.length = 0;
    for (const id of ["lamp", "vault"]) {
      const open = rpc({ handler: (_, { caller }) => (calls.push(`${id} by ${caller.name}`), `${id} is open`) });
      await fleet.device({ id, functions: { open } });
    }
  });

  /** A user with the admin's token in the home. Each program finds the model, and its key, in its own settings. */
  function newUser(programs: Record<string, string> = {}) {
    const root = realpathSync(scratch());
    const [home, project, bin, temporary] = ["home", "project", "bin", "tmp"].map((name) => join(root, name));
    for (const folder of [home, project, bin, temporary]) mkdirSync(folder);
    for (const [name, path] of Object.entries({ ...PROGRAMS, node: process.execPath, ...programs }))
      symlinkSync(path, join(bin, name));
    writeHome(join(home, ".fleetcall"), { url: fleet.cluster.url, token: fleet.cluster.token });
    const files = {
      claude: write(join(home, ".claude/settings.json"), {
        apiKeyHelper: `echo ${MODEL_KEY}`,
        env: { ANTHROPIC_BASE_URL: model.url },
      }),
      codex: write(
        join(home, ".codex/config.toml"),
        // Offline, Codex waits 5 s at each exit to send its analytics.
        `model_provider = "mock"\nanalytics.enabled = false\n\n[model_providers.mock]\nname = "mock"\nbase_url = "${model.url}/v1"\n` +
          `experimental_bearer_token = "${MODEL_KEY}"\n`,
      ),
      gemini: write(join(home, ".gemini/settings.json"), {
        model: { name: "gemini-2.5-flash" },
        security: { auth: { selectedType: "gemini-api-key" } },
      }),
    };
    const env = {
      HOME: home,
      PATH: `${bin}:/usr/bin:/bin`,
      TMPDIR: temporary,
      FLEETCALL_HOME: undefined,
      FLEETCALL_NATS_SERVER: undefined,
      GEMINI_API_KEY: MODEL_KEY,
      GOOGLE_GEMINI_BASE_URL: model.url,
    };
    /** Runs a program in the project to its end, and gives all that it printed, whatever its exit code. */
    const run = ([program, ...args]: string[], more = {}) =>
      new Promise<string>((resolve, reject) => {
        const options = { cwd: project, env: { ...env, ...more }, timeout: RUN_MS };
        execFile(join(bin, program), args, options, (error, stdout, stderr) =>
          error?.killed ? reject(error) : resolve(stdout + stderr),
        ).stdin.end();
      });
    const fleetcall = (args: string[], more = {}) => run(["node", CLI_PATH, ...args], more);
    return { root, home, project, bin, files, env, run, fleetcall };
  }

  return {
    fleet,
    calls,
    newUser,
    get model() {
      return model;
    },
  };
}

export type User = ReturnType<ReturnType<typeof useRig>["newUser"]>;

/** How a user runs each program without a terminal. */
export const HEADLESS = {
  claude: (prompt: string) => ["claude", "-p", prompt],
  codex: (prompt: string) => ["codex", "exec", "--skip-git-repo-check", prompt],
  gemini: (prompt: string) => ["gemini", "-p", prompt],
};

/** Adds to a JSON file, as a user who is told to merge would. */
export function mergeInto(path: string, added: object): void {
  const merged = (old, more) => {
    if (Array.isArray(more)) return [...(old ?? []), ...more];
    if (typeof more !== "object") return more;
    return { ...old, ...Object.fromEntries(Object.keys(more).map((key) => [key, merged(old?.[key], more[key])])) };
  };
  write(path, merged(JSON.parse(textIn(path) || "{}"), added));
}

/** Adds a line to a TOML file, under a table's heading or at the top. */
export function addLine(path: string, line: string, heading?: string): void {
  const text = textIn(path);
  if (heading === undefined) write(path, `${line}\n${text}`);
  else if (text.includes(heading)) write(path, text.split(heading).join(`${heading}\n${line}`));
  else write(path, `${text}\n${heading}\n${line}\n`);
}
