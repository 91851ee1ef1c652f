import { spawn } from "node:child_process";
import { parse, resolve } from "node:path";
import { homeFolder } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { printNote } from "../output/print.ts";
import { endOf, reportOf } from "./child.ts";
import { askSupervisor } from "./claim.ts";
import type { LocalStatus, Phase } from "./control.ts";
import { findNatsServer, type NatsServer } from "./nats-server.ts";
import { pollUntil } from "./poll.ts";
import { compiled, urlOf } from "./roles.ts";
import { checkPortNumber } from "./settings.ts";
import { supervise, type Supervisor } from "./supervisor.ts";
import type { LanMode } from "./lan.ts";

export type { LocalStatus };

/** Longer than a supervisor takes to start or to stop, or to give up on it. */
const CHANGE_MS = 300_000;
const RESTART_MS = 30_000;

export interface LocalOptions {
  /** Default: `homeFolder()`. */
  home?: string;
  /** The first of the ports, or 0 for free ones. Default: those of the last start, at first 7470. */
  port?: number;
  /** Opens it to the network. Default: loopback only, or as it already runs. */
  lan?: LanMode;
  /** With `lan`: whether it tells the network of itself, by mDNS. Default: yes. */
  announces?: boolean;
  /** Default: the one that `findNatsServer` gives. */
  natsServer?: NatsServer;
  /** Gets progress and warnings. Default: stderr. */
  notify?: (line: string) => void;
}

export interface LocalSystem extends Supervisor {
  /** False if the home had a running system already. `stop` then leaves it running, and `stopped` does not wait. */
  owned: boolean;
}

function stuck(home: string): FleetError {
  return new FleetError("timeout", `The local system neither starts nor stops. See the logs in ${home}.`);
}

/** The status of the system of a home, or nothing if none runs. Waits for one that is starting or stopping. */
export async function localStatus(home = homeFolder()): Promise<LocalStatus | undefined> {
  let phase: Phase | undefined;
  const isSteady = async (): Promise<boolean> => {
    phase = await askSupervisor(home, "status");
    return phase === undefined || phase.name === "running";
  };
  if (!(await pollUntil(isSteady, CHANGE_MS))) throw stuck(home);
  return phase?.name === "running" ? phase.status : undefined;
}

/** The system that already runs in a home, once all its processes are ready. */
async function findRunning(home: string, { port, lan }: LocalOptions): Promise<LocalStatus | undefined> {
  if (port !== undefined) checkPortNumber(port);
  let status: LocalStatus | undefined;
  await pollUntil(async () => (status = await localStatus(home))?.restarting === undefined, RESTART_MS);
  if (status?.restarting) {
    const roles = status.restarting.join(" and ");
    throw new FleetError("internal", `The local system cannot restart its ${roles}. See the logs in ${status.logs}.`);
  }
  if (status && lan && lan !== (status.lan && (status.lan.fingerprint ? "tls" : "insecure"))) {
    throw new FleetError("conflict", 'The local system already runs with other flags. Run "fleetcall down" first.');
  }
  if (status && port && status.url !== urlOf("dispatcher", port)) {
    throw new FleetError(
      "conflict",
      `The local system already runs at ${status.url}. To move it to port ${port}, run "fleetcall down" first.`,
    );
  }
  return status;
}

/** Starts the system of a home with this process as its supervisor, and resolves when it is ready. `signal` stops it. */
export async function startLocalSystem(options: LocalOptions & { signal?: AbortSignal } = {}): Promise<LocalSystem> {
  const { port, lan, announces, signal, notify = printNote } = options;
  const home = resolve(options.home ?? homeFolder());
  for (;;) {
    const status = await findRunning(home, options);
    if (status) return { owned: false, status, stopped: Promise.resolve(), stop: () => Promise.resolve() };
    const natsServer = options.natsServer ?? (await findNatsServer(process.env, notify));
    const supervisor = await supervise({ home, port, lan, announces, natsServer, notify, signal });
    if (supervisor) return { owned: true, ...supervisor };
  }
}

/** Starts the system of a home in the background unless it runs, and resolves when it is ready. */
export async function ensureLocalSystem(options: LocalOptions = {}): Promise<LocalStatus> {
  const { port, lan, announces, notify = printNote } = options;
  const home = resolve(options.home ?? homeFolder());
  const running = await findRunning(home, options);
  if (running) return running;

  // Found here, where the user can see the progress of a download.
  const natsServer = await findNatsServer(process.env, notify);
  const args = [compiled("cli/local/daemon-main.js"), JSON.stringify({ home, port, lan, announces, natsServer })];
  const daemon = spawn(process.execPath, args, {
    cwd: parse(home).root,
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    detached: true,
    windowsHide: true,
  });
  let how: string | void;
  try {
    how = await Promise.race([reportOf(daemon), endOf(daemon)]);
  } finally {
    if (daemon.connected) daemon.disconnect();
    daemon.unref();
  }
  const status = await findRunning(home, options);
  if (status) return status;
  throw new FleetError("internal", `The supervisor ended (${how ?? "stopped"}). Run "fleetcall up" to see why.`);
}

/** Stops the system of a home and waits until its processes are gone. False if none was running. */
export async function stopLocalSystem(home = homeFolder()): Promise<boolean> {
  if ((await askSupervisor(home, "stop")) === undefined) return false;
  const isGone = async (): Promise<boolean> => (await askSupervisor(home, "status"))?.name !== "stopping";
  if (!(await pollUntil(isGone, CHANGE_MS))) throw stuck(home);
  return true;
}
