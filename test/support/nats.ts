import { spawn, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { findNatsServer } from "../../cli/local/nats-server.ts";
import { LOOPBACK, pickPorts } from "../../cli/local/ports.ts";

export interface NatsNode {
  /** Of the latest process: it changes with `start`. */
  readonly pid: number;
  readonly url: string;
  /** Sends a signal, SIGKILL by default. Waits for the exit if it is SIGKILL, SIGTERM or SIGINT. */
  kill(signal?: NodeJS.Signals): Promise<void>;
  /** Starts the node again, with the same port and data. */
  start(): Promise<void>;
}

export interface TestNats {
  urls: string[];
  nodes: NatsNode[];
  /** Ends every node and deletes its data. */
  stop(): Promise<void>;
}

export interface NatsOptions {
  nodes?: number;
  /** The text of a configuration file. */
  config?: string;
}

function createNode(program: string, args: string[], url: string): NatsNode {
  let child: ChildProcess | undefined;
  const isRunning = () => child?.exitCode === null && child.signalCode === null;
  return {
    url,
    get pid() {
      return child!.pid!;
    },
    async kill(signal = "SIGKILL") {
      if (!isRunning()) return;
      child!.kill(signal);
      if (["SIGKILL", "SIGTERM", "SIGINT"].includes(signal)) await once(child!, "exit");
    },
    async start() {
      if (isRunning()) return;
      const started = (child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] }));
      let log = "";
      await new Promise<void>((resolve, reject) => {
        started.on("error", reject).on("close", () => reject(new Error(`nats-server ended early:\n${log}`)));
        started.stderr.on("data", (chunk) => {
          log = log.slice(-4000) + chunk;
          if (log.includes("Server is ready")) resolve();
        });
      });
    },
  };
}

/** A cluster can place a replicated stream only once its leader has heard from every node. */
async function waitForCluster(monitorPorts: number[]) {
  const leadsAll = async (port: number) => {
    const { meta_cluster } = await (await fetch(`http://${LOOPBACK}:${port}/jsz`)).json();
    const followers = meta_cluster?.replicas?.filter((peer) => peer.current && !peer.offline);
    return followers?.length === monitorPorts.length - 1;
  };
  const deadline = Date.now() + 45_000;
  while (!(await Promise.all(monitorPorts.map(leadsAll))).includes(true)) {
    if (Date.now() > deadline) throw new Error("The NATS cluster elected no leader.");
    await sleep(50);
  }
}

/** Starts real nats-servers with JetStream on free loopback ports. More than one form a cluster. */
export async function startNats({ nodes: count = 1, config }: NatsOptions = {}): Promise<TestNats> {
  const { path } = await findNatsServer();
  const folder = await mkdtemp(join(tmpdir(), "fleetcall-nats-"));
  if (config) await writeFile(join(folder, "nats.conf"), config);
  const first = await pickPorts(count * 3);
  const ports = Array.from({ length: count }, (_, at) => first + at * 3).map((client) => ({
    client,
    route: `nats://${LOOPBACK}:${client + 1}`,
    monitor: client + 2,
  }));
  const routes = ports.map(({ route }) => route).join(",");
  const nodes = ports.map(({ client, route, monitor }, at) => {
    const args = ["-js", "-a", LOOPBACK, "-p", `${client}`, "-n", `node-${at}`, "-sd", join(folder, `${at}`)];
    if (config) args.push("-c", join(folder, "nats.conf"));
    if (count > 1) args.push("--cluster_name", "test", "--cluster", route, "--routes", routes, "-m", `${monitor}`);
    return createNode(path, args, `nats://${LOOPBACK}:${client}`);
  });
  const stop = async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    await rm(folder, { recursive: true, force: true });
  };
  try {
    await Promise.all(nodes.map((node) => node.start()));
    if (count > 1) await waitForCluster(ports.map(({ monitor }) => monitor));
  } catch (error) {
    await stop();
    throw error;
  }
  return { urls: nodes.map((node) => node.url), nodes, stop };
}
