import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { type NatsOptions, startNats, type TestNats } from "./nats.ts";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

type Variables = Record<string, string>;

export interface Service {
  readonly url: string;
  /** Of the latest process: it changes with `start`. */
  readonly pid: number;
  /** All that it has logged. */
  readonly log: string;
  /** Sends a signal, SIGKILL by default. For SIGKILL and SIGTERM, waits for the exit and gives its code. */
  kill(signal?: NodeJS.Signals): Promise<number | null>;
  /** Starts it again on the same port, unless it is running. */
  start(): Promise<void>;
}

export interface Cluster {
  /** Of the first dispatcher. With `token`, this makes a cluster usable as the options of a client or a device. */
  readonly url: string;
  readonly token: string;
  readonly dispatchers: Service[];
  readonly registries: Service[];
  readonly nats: TestNats;
  /** Starts one more process of a role. It is stopped with the cluster. `main` is as in the options. */
  add(role: string, env?: Variables, main?: string): Promise<Service>;
  stop(): Promise<void>;
}

export interface ClusterOptions {
  dispatchers?: number;
  registries?: number;
  natsNodes?: number;
  natsConfig?: string;
  /** Settings for every service, as `FLEETCALL_*` variables. */
  env?: Variables;
  natsNetwork?: Pick<NatsOptions, "hosts" | "unadvertised">;
  /** Gives more settings for one service. `serial` counts the services of its role, from 0. */
  envOf?(role: string, serial: number, nats: TestNats): Promise<Variables>;
  /** The command's script, if not this checkout's. */
  main?: string;
}

function createService(main: string, role: string, env: Variables): Service {
  let child: ChildProcess | undefined;
  let url = "";
  let log = "";
  const isRunning = () => child?.exitCode === null && child.signalCode === null;
  return {
    get url() {
      return url;
    },
    get pid() {
      return child!.pid!;
    },
    get log() {
      return log;
    },
    async kill(signal = "SIGKILL") {
      if (isRunning()) {
        child!.kill(signal);
        if (signal === "SIGKILL" || signal === "SIGTERM") await once(child!, "exit");
      }
      return child?.exitCode ?? null;
    },
    async start() {
      if (isRunning()) return;
      const started = (child = spawn(process.execPath, [main, "serve", role], {
        env: { PATH: process.env.PATH, FLEETCALL_PORT: url ? new URL(url).port : "0", ...env },
        stdio: ["ignore", "ignore", "pipe", "ipc"],
      }));
      started.stderr!.on("data", (chunk) => (log += chunk));
      url = await new Promise<string>((resolve, reject) => {
        started.on("close", () => reject(new Error(`The ${role} ended early:\n${log}`)));
        started.on("message", (message: { url?: string }) => message.url && resolve(message.url));
      });
    },
  };
}

/** Starts real registries and dispatchers from dist/ over a real NATS, on free loopback ports. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { natsNodes = 1 } = options;
  const nats = await startNats({ nodes: natsNodes, config: options.natsConfig, ...options.natsNetwork });
  const token = randomBytes(16).toString("hex");
  const shared = {
    FLEETCALL_NATS_URL: nats.urls.join(","),
    FLEETCALL_ADMIN_TOKEN: token,
    FLEETCALL_REPLICAS: String(natsNodes),
    ...options.env,
  };
  const services: Service[] = [];
  const add = async (role: string, env: Variables = {}, main = options.main ?? MAIN) => {
    const service = createService(main, role, { ...shared, ...env });
    services.push(service);
    await service.start();
    return service;
  };
  const stop = async () => {
    await Promise.all(services.map((service) => service.kill()));
    await nats.stop();
  };
  const several = (role: string, length = 1) =>
    Promise.all(Array.from({ length }, async (_, serial) => add(role, await options.envOf?.(role, serial, nats))));
  try {
    const [dispatchers, registries] = await Promise.all([
      several("dispatcher", options.dispatchers),
      several("registry", options.registries),
    ]);
    return { url: dispatchers[0].url, token, dispatchers, registries, nats, add, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
