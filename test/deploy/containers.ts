// Runs containers as local processes: the same arguments, variables and files, with addresses and paths mapped.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer, type Server } from "node:net";
import { dirname, join } from "node:path";
import { pickPorts } from "../../cli/local/ports.ts";
import { CLI_PATH } from "../support/cli.ts";

export interface Container {
  /** The name that others reach it by. */
  host: string;
  image: string;
  args: string[];
  env: Record<string, string>;
  /** By path in the container. A path that ends in a slash is an empty folder. */
  files: Record<string, string>;
}

const PORTS = [4222, 6222, 8222, 7470, 7471, 7472, 9464];

export class Network {
  /** More variables for fleetcall's processes. */
  extraEnv = {};
  readonly logs = new Map<string, string>();
  private readonly firstPorts = new Map<string, number>();
  private readonly running = new Map<string, ChildProcess>();
  private readonly balancers: Server[] = [];

  constructor(protected readonly folder: string) {}

  async name(hosts: string[]) {
    const first = await pickPorts(hosts.length * PORTS.length);
    hosts.forEach((host, at) => this.firstPorts.set(host, first + at * PORTS.length));
  }

  port(host: string, port: number) {
    return this.firstPorts.get(host) + PORTS.indexOf(port);
  }

  /** Points the addresses in a text at loopback, as they are seen from `own`. */
  map(own: string, text: string) {
    return text.replace(/([\w.-]+):(\d{4})\b/g, (whole, name, port) => {
      const host = ["0.0.0.0", "127.0.0.1"].includes(name) ? own : name;
      if (!this.firstPorts.has(host)) throw new Error(`Nothing in the deployment is called ${whole}.`);
      return `127.0.0.1:${this.port(host, Number(port))}`;
    });
  }

  /** Where a container's file is. */
  path(host: string, path: string) {
    return join(this.folder, host, path);
  }

  /** The variables that move a service of fleetcall to its ports on loopback. */
  protected listenEnv({ host, args, env }: Container): Record<string, string> {
    const usualPort = { dispatcher: 7470, registry: 7471, gateway: 7472 }[args[1]];
    return {
      FLEETCALL_HOST: "127.0.0.1",
      FLEETCALL_PORT: String(this.port(host, Number(env.FLEETCALL_PORT ?? usualPort))),
      FLEETCALL_MONITOR_PORT: String(this.port(host, Number(env.FLEETCALL_MONITOR_PORT))),
    };
  }

  /** The words before a command that runs on `host`. */
  enter: (host: string) => string[] = () => [];

  start(container: Container) {
    const { host, image, args, env, files } = container;
    const root = this.path(host, "");
    const local = (text: string) => this.map(host, text).replace(/(^|")(?=\/(etc\/|var\/|data\b))/g, `$1${root}`);
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(root, `${path}x`)), { recursive: true });
      if (!path.endsWith("/")) writeFileSync(join(root, path), path.endsWith(".conf") ? local(text) : text);
    }
    const own = Object.fromEntries(Object.entries(env).map(([name, value]) => [name, local(value)]));
    const isNats = image.startsWith("nats:");
    const entrypoint = isNats ? [process.env.FLEETCALL_NATS_SERVER] : [process.execPath, CLI_PATH];
    const [program, ...words] = [...this.enter(host), ...entrypoint, ...args.map(local)];
    const child = spawn(program, words, {
      env: { ...own, ...(!isNats && this.listenEnv(container)), ...this.extraEnv },
      stdio: ["ignore", "ignore", "pipe"],
    });
    child.stderr.on("data", (chunk) => this.logs.set(host, (this.logs.get(host) ?? "").slice(-3000) + chunk));
    this.running.set(host, child);
  }

  /** Gives the exit code. */
  async stop(host: string, signal: NodeJS.Signals = "SIGTERM") {
    const child = this.running.get(host);
    if (child.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, "exit");
    return child.exitCode;
  }

  /** As a Service does, hands each new connection to one of the hosts that are ready at that moment. */
  async balance(host: string, port: number, ready: () => string[]) {
    let turn = 0;
    const server = createServer({ noDelay: true }, (socket) => {
      const hosts = ready();
      if (hosts.length === 0) return socket.destroy();
      const onward = connect({ port: this.port(hosts[turn++ % hosts.length], port), host: "127.0.0.1", noDelay: true });
      socket
        .on("error", () => onward.destroy())
        .pipe(onward.on("error", () => socket.destroy()))
        .pipe(socket);
    });
    this.balancers.push(server);
    await once(server.listen(this.port(host, port), "127.0.0.1"), "listening");
  }

  async close() {
    for (const server of this.balancers) server.close();
    await Promise.all([...this.running.keys()].map((host) => this.stop(host, "SIGKILL")));
  }
}
