// `npm test`: the unit and integration tests. `--suite=NAME` as the first argument runs test/NAME instead.
// Other arguments go to jest.
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { runNode } from "./project.js";
import { setUp } from "./setup.js";

const OTHER_SUITES = "<rootDir>/test/(?!integration/|support/)[^/]+/";

const args = process.argv.slice(2);
const suite = /^--suite=(.+)/.exec(args[0] ?? "")?.[1];
const selection = suite
  ? [...args.slice(1), `--roots=<rootDir>/test/${suite}`]
  : [...args, "--testPathIgnorePatterns", "/node_modules/", OTHER_SUITES];

await setUp();
const { findNatsServer } = await import(pathToFileURL(resolve("dist/cli/local/nats-server.js")).href);
const natsServer = await findNatsServer().catch((error) => {
  console.error(error.message);
  process.exit(1);
});

const jest = ["--experimental-vm-modules", "--disable-warning=ExperimentalWarning", "node_modules/jest/bin/jest.js"];
runNode([...jest, ...selection], { stdio: "inherit", env: { ...process.env, FLEETCALL_NATS_SERVER: natsServer.path } });
