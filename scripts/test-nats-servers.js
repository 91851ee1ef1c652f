// Which nats-server each suite runs. Call this after `setUp`, since it uses the built product.
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { TOOL_CACHE } from "./tool-cache.js";

const NEWEST = { version: "2.14.11", sum: "h1:YxvvrSIZSxQ9CKYP0itj3kXLsxhMCIXbayMnvuIqojM=", toolchain: "go1.27.3" };
const NEXT_MINOR = { version: "2.15.3", sum: "h1:IgHIKL4DYN9mEfwtPcdM39muvXG8v9FBADQn0f4Whs0=" };

/** By suite: the variables that name a server built with Go. The other suites take the one that `up` would. */
const BUILT = {
  faults: { FLEETCALL_NATS_SERVER: NEWEST },
  nats: { FLEETCALL_NATS_SERVER: NEWEST, NEWER_NATS_SERVER: NEXT_MINOR },
};

const load = (file) => import(pathToFileURL(resolve("dist/cli/local", file)).href);

async function build(module) {
  const sources = await load("nats/sources.js");
  const path = join(TOOL_CACHE, `nats-${module.version}`, sources.NATS_EXECUTABLE);
  if (existsSync(path)) return path;
  const source = sources.goSource(module);
  console.error(source.progress);
  await sources.fetchNatsServer(source, path, {
    ...process.env,
    ...(module.toolchain && { GOTOOLCHAIN: module.toolchain }),
  });
  return path;
}

/** The variables to run these suites with. One that is set already is kept. */
export async function natsVariables(...suites) {
  try {
    const variables = {};
    for (const [name, module] of suites.flatMap((suite) => Object.entries(BUILT[suite] ?? {})))
      variables[name] = process.env[name] || (await build(module));
    const { findNatsServer, describeNatsServer } = await load("nats-server.js");
    // Unless a better copy is at hand, tests need only npm and wait for no compiler.
    const server = await findNatsServer({ FLEETCALL_NATS_SOURCES: "npm", ...process.env, ...variables });
    console.error(`Testing with ${describeNatsServer(server)}.`);
    return { ...variables, FLEETCALL_NATS_SERVER: server.path };
  } catch (error) {
    console.error(error.message);
    process.exit(1);
  }
}
