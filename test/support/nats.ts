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
  /** Where it keeps its data. */
  readonly folder: string;
  /** The end of what it has logged, over all its starts. */
  readonly log: string;
  /** Sends a signal, SIGKILL by default. Waits for the exit if it is SIGKILL, SIGTERM or SIGINT. */
  kill(signal?: NodeJS.Signals): Promise<void>;
  /** Starts the node again, with the same port and data. */
  start(): Promise<void>;
}

export interface TestNats {
  urls: string[];
  nodes: NatsNode[];
  /** Starts the nodes that are not running, and waits until a cluster has its leader. */
  start(): Promise<void>;
  /** Ends every node and deletes its data. */
  stop(): Promise<void>;
}

/** A place to run a node. */
export interface NatsHost {
  address: string;
  /** The words before a command that run it there. */
  enter: string[];
}

export interface NatsOptions {
  nodes?: number;
  /** The text of a configuration file. */
  config?: string;
  /** One for each node. Left out, all are on loopback. */
  hosts?: NatsHost[];
  /** Keeps a cluster from telling its clients of other nodes, by which they would get round a proxy. */
  unadvertised?: boolean;
}

function createNode([program, ...args]: string[], url: string, folder: string): NatsNode {
  let child: ChildProcess | undefined;
  let wholeLog = "";
  const isRunning = () => child?.exitCode === null && child.signalCode === null;
  return {
    url,
    folder,
    get pid() {
      return child!.pid!;
    },
    get log() {
      return wholeLog;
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
          wholeLog = wholeLog.slice(-200_000) + chunk;
          if (log.includes("Server is ready")) resolve();
        });
      });
    },
  };
}

/** A cluster can place a replicated stream only once its leader has heard from every node. */
async function waitForCluster(monitors: string[]) {
  const leadsAll = async (monitor: string) => {
    const { meta_cluster } = await (await fetch(`${monitor}/jsz`)).json();
    const followers = meta_cluster?.replicas?.filter((peer) => peer.current && !peer.offline);
    return followers?.length === monitors.length - 1;
  };
  const deadline = Date.now() + 45_000;
  while (!(await Promise.all(monitors.map(leadsAll))).includes(true)) {
    if (Date.now() > deadline) throw new Error("The NATS cluster elected no leader.");
    await sleep(50);
  }
}

/** Starts real nats-servers with JetStream on free loopback ports. More than one form a cluster. */
export async function startNats(options: NatsOptions = {}): Promise<TestNats> {
  const { nodes: count = 1, config, hosts, unadvertised } = options;
  const { path } = await findNatsServer();
  const folder = await mkdtemp(join(tmpdir(), "fleetcall-nats-"));
  if (config) await writeFile(join(folder, "nats.conf"), config);
  const first = await pickPorts(count * 3);
  const ports = Array.from({ length: count }, (_, at) => {
    const { address, enter } = hosts?.[at] ?? { address: LOOPBACK, enter: [] };
    const client = first + at * 3;
    return { address, enter, client, route: `nats://${address}:${client + 1}`, monitor: client + 2 };
  });
  const routes = ports.map(({ route }) => route).join(",");
  const nodes = ports.map(({ address, enter, client, route, monitor }, at) => {
    const data = join(folder, `${at}`);
    const args = ["-js", "-a", address, "-p", `${client}`, "-n", `node-${at}`, "-sd", data];
    if (config) args.push("-c", join(folder, "nats.conf"));
    if (count > 1) args.push("--cluster_name", "test", "--cluster", route, "--routes", routes, "-m", `${monitor}`);
    if (count > 1 && unadvertised) args.push("--no_advertise");
    return createNode([...enter, path, ...args], `nats://${address}:${client}`, data);
  });
  const start = async () => {
    await Promise.all(nodes.map((node) => node.start()));
    if (count > 1) await waitForCluster(ports.map(({ address, monitor }) => `http://${address}:${monitor}`));
  };
  const stop = async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    await rm(folder, { recursive: true, force: true });
  };
  try {
    await start();
  } catch (error) {
    await stop();
    throw error;
  }
  return { urls: nodes.map((node) => node.url), nodes, start, stop };
}
