// `npm test`: the unit and integration tests. `--suite=NAME` as the first argument runs test/NAME instead,
// and `--suite=A,B` runs several in one pool of workers. Other arguments go to jest.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { realInstallation } from "./embedding-model.js";
import { installNetworkTools } from "./network-tools.js";
import { runNode } from "./project.js";
import { buildReleases } from "./released.js";
import { installPrograms, setUp } from "./setup.js";
import { natsVariables } from "./test-nats-servers.js";

const OTHER_SUITES = "<rootDir>/test/(?!integration/|support/)[^/]+/";
/** These tests wait for other processes much of the time, so three at once keep two cores busy. */
const WORKERS = process.argv.some((arg) => /^(--maxWorkers|--runInBand|-[wi]$)/.test(arg)) ? [] : ["--maxWorkers=3"];

const args = process.argv.slice(2);
const suites = /^--suite=(.+)/.exec(args[0] ?? "")?.[1].split(",") ?? [];
const selection =
  suites.length > 0
    ? [...args.slice(1), ...suites.map((suite) => `--roots=<rootDir>/test/${suite}`)]
    : [...WORKERS, ...args, "--testPathIgnorePatterns", "/node_modules/", OTHER_SUITES];

suites.forEach(installNetworkTools);
await setUp({ types: suites.includes("upgrade") });
if (suites.includes("upgrade")) buildReleases();
suites.forEach(installPrograms);
// Left to the tests, each worker would install a copy of its own.
if (suites.includes("embeddings")) realInstallation();
const nats = await natsVariables(...suites);

// Clients inside the tests make keys, which must not end up in the developer's own home.
const home = mkdtempSync(join(tmpdir(), "fleetcall-tests-"));
process.on("exit", () => rmSync(home, { recursive: true, force: true }));

const jest = ["--experimental-vm-modules", "--disable-warning=ExperimentalWarning", "node_modules/jest/bin/jest.js"];
runNode([...jest, ...selection], { stdio: "inherit", env: { ...process.env, ...nats, FLEETCALL_HOME: home } });
