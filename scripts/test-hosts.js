// `npm run test:hosts`: installs the real MCP hosts, and runs them in a network namespace that has only loopback.
import { spawnSync } from "node:child_process";
import { installNetworkTools } from "./network-tools.js";
import { run } from "./project.js";
import { installPrograms, setUp } from "./setup.js";
import { natsVariables } from "./test-nats-servers.js";

const OFFLINE = [
  ...["--net", ...(process.getuid?.() === 0 ? [] : ["--map-root-user"])],
  ...["sh", "-c", 'ip link set dev lo up && exec "$@"', "sh"],
];
/** No key, proxy or setting of the user's reaches the programs. */
const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

installNetworkTools("hosts");
if (spawnSync("unshare", [...OFFLINE, "true"], { env }).status !== 0) {
  console.error("These tests need Linux, unshare and iproute2, and either root or user namespaces.");
  process.exit(1);
}

await setUp();
installPrograms("hosts");
// It may have to be downloaded, which cannot be done inside.
const nats = await natsVariables("hosts");
run("unshare", [...OFFLINE, process.execPath, "scripts/test.js", "--suite=hosts", ...process.argv.slice(2)], {
  stdio: "inherit",
  env: { ...env, ...nats },
});
