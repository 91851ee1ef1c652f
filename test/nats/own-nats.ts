// NATS servers as a user would configure them, and services on top of those.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach } from "@jest/globals";
import { connect } from "fleetcall";
import { type DeviceDefinition, startDevice } from "fleetcall/edge";
import { findNatsServer } from "../../cli/local/nats-server.ts";
import { pickPorts } from "../../cli/local/ports.ts";
import { startCli } from "../support/cli.ts";
import { startCluster } from "../support/cluster.ts";
import { scratchFolders } from "../support/scratch.ts";
import { type Shape, startSlowLink } from "../support/slow-link.ts";
import { until } from "../support/until.ts";

type Variables = Record<string, string>;

async function end(child: ChildProcess) {
  if (child.exitCode === null && child.signalCode === null && child.kill("SIGKILL")) await once(child, "exit");
}

/** Call at the top of a test file. Whatever a test starts with these is ended after it. */
export function useOwnNats() {
  const cleanups: (() => unknown)[] = [];
  afterEach(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });
  const folder = scratchFolders();

  /** `jetstream` is what stands in that block, or false for a server without. */
  async function server(config = "", { host = "127.0.0.1", jetstream = "" as string | false, port = 0 } = {}) {
    const data = folder();
    const address = `${host}:${port || (await pickPorts(1))}`;
    const file = join(data, "nats.conf");
    const storage = jetstream === false ? "" : `jetstream { store_dir: "${data}"\n${jetstream}\n}`;
    const write = (text: string) => writeFileSync(file, `listen: "${address}"\n${storage}\n${text}\n`);
    write(config);
    const child = spawn((await findNatsServer()).path, ["-c", file], { stdio: ["ignore", "ignore", "pipe"] });
    cleanups.push(() => end(child));
    const started = {
      address,
      url: `nats://${address}`,
      child,
      log: "",
      stop: () => end(child),
      reload: (text: string) => (write(text), child.kill("SIGHUP")),
    };
    child.stderr.on("data", (chunk) => (started.log += chunk));
    await until("NATS is ready", () => {
      if (child.exitCode !== null) throw new Error(`nats-server ended early:\n${started.log}`);
      return started.log.includes("Server is ready");
    });
    return started;
  }

  /** A hub with JetStream in the domain `hub`, and a leaf node. */
  async function hubAndLeaf(options: { hub?: string; leaf?: string; leafDomain?: string; link?: Shape } = {}) {
    let port = String(await pickPorts(1));
    const hub = await server(`leafnodes { listen: "127.0.0.1:${port}", compression: off }\n${options.hub ?? ""}`, {
      jetstream: "domain: hub",
    });
    if (options.link) {
      const link = await startSlowLink(`http://127.0.0.1:${port}`, options.link);
      cleanups.push(() => link.stop());
      port = new URL(link.url).port;
    }
    const leaf = await server(`leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }\n${options.leaf ?? ""}`, {
      jetstream: options.leafDomain ? `domain: ${options.leafDomain}` : false,
    });
    await until("the leaf has joined", () => hub.log.includes("JetStream using domains"));
    const drops = () => `${hub.log}${leaf.log}`.match(/.*(Leafnode connection closed|Slow Consumer).*/gi) ?? [];
    return { hub, leaf, drops };
  }

  /** A registry and two dispatchers. The second dispatcher may have settings of its own. */
  async function plane(env: Variables, secondEnv: Variables = {}) {
    const envOf = async (_, serial) => (serial === 1 ? secondEnv : {});
    const cluster = await startCluster({ dispatchers: 2, env, envOf });
    cleanups.push(() => cluster.stop());
    const at = (dispatcher: number, token = cluster.token) => ({ url: cluster.dispatchers[dispatcher].url, token });
    const client = (dispatcher: number, token?: string) => {
      const fleet = connect(at(dispatcher, token));
      cleanups.push(() => fleet.close());
      return fleet;
    };
    const device = async (definition: DeviceDefinition, dispatcher = 1) => {
      const started = await startDevice(definition, { ...at(dispatcher), onConnection() {} });
      cleanups.push(() => started.stop());
      return started;
    };
    const services = [...cluster.dispatchers, ...cluster.registries];
    return { cluster, services, clients: [client(0), client(1)], client, device };
  }

  /** A registry that may never get ready. */
  async function registry(flags: string[]) {
    const port = await pickPorts(1);
    const cli = startCli(["serve", "registry", "--port", "0", "--monitor-port", `${port}`, ...flags], {
      env: { FLEETCALL_ADMIN_TOKEN: "admin" },
    });
    cleanups.push(() => end(cli.child));
    let log = "";
    cli.child.stderr!.on("data", (chunk) => (log += chunk));
    const readiness = () =>
      fetch(`http://127.0.0.1:${port}/readyz`).then(
        async (response) => `${response.status} ${(await response.json()).status}`,
        () => "",
      );
    const says = (pattern: RegExp) =>
      until(`/readyz says ${pattern}`, async () => pattern.exec(await readiness())?.input).catch(async (error) => {
        throw new Error(`${error.message} It says: ${await readiness()}\n${log.slice(-1000)}`);
      });
    return { says, logs: (pattern: RegExp) => until(`the log has ${pattern}`, () => pattern.test(log)) };
  }

  return { folder, server, hubAndLeaf, plane, registry, later: (cleanup: () => unknown) => cleanups.push(cleanup) };
}

export type Plane = Awaited<ReturnType<ReturnType<typeof useOwnNats>["plane"]>>;
