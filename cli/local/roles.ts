import { hostname } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { writePrivateFile } from "../../client/endpoint/home.ts";
import type { Lan } from "./lan.ts";
import { isAtLeast, type NatsServer } from "./nats-server.ts";
import { LOOPBACK } from "./ports.ts";

/** The processes of a local system, each with the distance of its port from the first. */
export const PORT_OFFSETS = { nats: 3, registry: 1, dispatcher: 0, gateway: 2 };
export type Role = keyof typeof PORT_OFFSETS;
export const ROLES = Object.keys(PORT_OFFSETS) as Role[];

/** How many ports in a row belong to one system. */
export const PORT_COUNT = Math.max(...Object.values(PORT_OFFSETS)) + 1;

/** What the processes of one system are started with. */
export interface Plan {
  home: string;
  port: number;
  adminToken: string;
  natsPassword: string;
  natsServer: NatsServer;
  lan?: Lan;
}

export interface Launch {
  program: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  /** What it logs once it is ready. Left out, it reports over an IPC channel. */
  readyText?: string;
}

const NATS_USER = "fleetcall";
/**
 * The store's budgets and the disk's reserve are the limits, so NATS is given none that could be reached first. Left to
 * itself it takes a part of what is free at its start, and then counts its own data against that.
 */
const MAX_FILE_STORE = 2 ** 50;

export function urlOf(role: Role, firstPort: number): string {
  return `http://${LOOPBACK}:${firstPort + PORT_OFFSETS[role]}`;
}

export function lanUrlOf(role: Role, firstPort: number, { address, tls }: Lan): string {
  return `${tls ? "https" : "http"}://${address}:${firstPort + PORT_OFFSETS[role]}`;
}

export function natsUrlOf({ port, natsPassword }: Pick<Plan, "port" | "natsPassword">): string {
  return `nats://${NATS_USER}:${encodeURIComponent(natsPassword)}@${LOOPBACK}:${port + PORT_OFFSETS.nats}`;
}

/** The user's shell may hold the settings of another NATS, none of which fit the local one. */
export const NO_OTHER_NATS: NodeJS.ProcessEnv = Object.fromEntries(
  ["USER", "PASSWORD", "CREDS", "NKEY", "CA", "CERT", "KEY", "TLS_FIRST", "DOMAIN", "MAX_PAYLOAD"].map((name) => [
    `FLEETCALL_NATS_${name}`,
    undefined,
  ]),
);

export const dataFolderOf = (home: string): string => join(home, "data");

/** The path of a compiled program, such as `cli/main.js`, whether this file runs compiled or as source. */
export function compiled(file: string): string {
  return fileURLToPath(new URL(`../../${import.meta.url.endsWith(".ts") ? "dist/" : ""}${file}`, import.meta.url));
}

/** The password goes in a private file, since every user of a machine can read command lines. */
export function natsLaunch(
  { home, port, natsPassword, natsServer }: Omit<Plan, "adminToken">,
  dataFolder: string,
): Launch {
  const config = join(home, "nats.conf");
  const lines = [
    "# Written anew by every `fleetcall up`.",
    `listen: "${LOOPBACK}:${port + PORT_OFFSETS.nats}"`,
    `authorization { user: "${NATS_USER}", password: ${JSON.stringify(natsPassword)}, timeout: 10 }`,
    `jetstream { max_file_store: ${MAX_FILE_STORE}${isAtLeast(natsServer, "2.10") ? ", sync_interval: always" : ""} }`,
  ];
  writePrivateFile(config, `${lines.join("\n")}\n`);
  const args = ["--config", config, "--store_dir", dataFolder];
  return { program: natsServer.path, args, env: process.env, readyText: "Server is ready" };
}

/** The gateway only passes its callers' tokens on, so it is given no secret. */
function settingsFor(role: Role, plan: Plan): NodeJS.ProcessEnv {
  if (role === "gateway") {
    return {
      FLEETCALL_DISPATCHER_URL: urlOf("dispatcher", plan.port),
      FLEETCALL_NATS_URL: undefined,
      FLEETCALL_ADMIN_TOKEN: undefined,
      // The dispatcher stops with it, so there is little to wait for.
      FLEETCALL_DRAIN_TIME: "1s",
    };
  }
  return {
    FLEETCALL_NATS_URL: natsUrlOf(plan),
    FLEETCALL_NATS_FOLDER: dataFolderOf(plan.home),
    FLEETCALL_ADMIN_TOKEN: plan.adminToken,
  };
}

/** Only the dispatcher and the gateway face the network. */
function networkFor(role: Role, { lan, port }: Plan): NodeJS.ProcessEnv {
  const { FLEETCALL_PUBLIC_URL, FLEETCALL_PUBLIC_GATEWAY_URL, FLEETCALL_ALLOWED_HOSTS } = process.env;
  if (!lan) {
    return {
      FLEETCALL_HOST: LOOPBACK,
      FLEETCALL_PUBLIC_URL: FLEETCALL_PUBLIC_URL || urlOf("dispatcher", port),
      FLEETCALL_PUBLIC_GATEWAY_URL: FLEETCALL_PUBLIC_GATEWAY_URL || urlOf("gateway", port),
    };
  }
  const names = [hostname(), `${hostname()}.local`].filter((name) => /^[\w.-]+$/.test(name));
  return {
    FLEETCALL_HOST: role === "registry" ? LOOPBACK : "0.0.0.0",
    FLEETCALL_TLS_CERT: lan.tls?.file,
    FLEETCALL_TLS_KEY: lan.tls?.file,
    FLEETCALL_INSECURE: String(!lan.tls),
    FLEETCALL_PUBLIC_URL: FLEETCALL_PUBLIC_URL || lanUrlOf("dispatcher", port, lan),
    FLEETCALL_PUBLIC_GATEWAY_URL: FLEETCALL_PUBLIC_GATEWAY_URL || lanUrlOf("gateway", port, lan),
    FLEETCALL_ALLOWED_HOSTS: [lan.address, ...names, FLEETCALL_ALLOWED_HOSTS].filter(Boolean).join(","),
  };
}

export function prepareLaunch(role: Role, plan: Plan): Launch {
  if (role === "nats") return natsLaunch(plan, dataFolderOf(plan.home));
  const monitorPort = process.env.FLEETCALL_MONITOR_PORT;
  return {
    program: process.execPath,
    args: [compiled("cli/main.js"), "serve", role],
    env: {
      ...process.env,
      // These three say where the user's commands go, which may be another system.
      FLEETCALL_CONTEXT: undefined,
      FLEETCALL_URL: undefined,
      FLEETCALL_TOKEN: undefined,
      FLEETCALL_HOME: plan.home,
      ...NO_OTHER_NATS,
      ...networkFor(role, plan),
      FLEETCALL_PORT: String(plan.port + PORT_OFFSETS[role]),
      FLEETCALL_MONITOR_PORT: monitorPort && String(Number(monitorPort) + PORT_OFFSETS[role]),
      ...settingsFor(role, plan),
    },
  };
}
