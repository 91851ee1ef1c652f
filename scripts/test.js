// `npm test`: the unit and integration tests. `--suite=NAME` as the first argument runs test/NAME instead.
// Other arguments go to jest.
import { installNetworkTools } from "./network-tools.js";
import { runNode } from "./project.js";
import { installPrograms, setUp } from "./setup.js";
import { natsVariables } from "./test-nats-servers.js";

const OTHER_SUITES = "<rootDir>/test/(?!integration/|support/)[^/]+/";
/** These tests wait for other processes much of the time, so three at once keep two cores busy. */
const WORKERS = process.argv.some((arg) => /^(--maxWorkers|--runInBand|-[wi]$)/.test(arg)) ? [] : ["--maxWorkers=3"];

const args = process.argv.slice(2);
const suite = /^--suite=(.+)/.exec(args[0] ?? "")?.[1];
const selection = suite
  ? [...args.slice(1), `--roots=<rootDir>/test/${suite}`]
  : [...WORKERS, ...args, "--testPathIgnorePatterns", "/node_modules/", OTHER_SUITES];

installNetworkTools(suite);
await setUp();
installPrograms(suite);
const nats = await natsVariables(suite);

const jest = ["--experimental-vm-modules", "--disable-warning=ExperimentalWarning", "node_modules/jest/bin/jest.js"];
runNode([...jest, ...selection], { stdio: "inherit", env: { ...process.env, ...nats } });
