import { execFile } from "node:child_process";
import { homedir } from "node:os";
import { delimiter, isAbsolute, join, resolve } from "node:path";
import { promisify } from "node:util";
import { FleetError, messageOf, quote } from "../../core/errors.ts";
import { printNote } from "../output/print.ts";
import { fetchNatsServer, NATS_EXECUTABLE, NATS_VERSION } from "./nats-fetch.ts";

export interface NatsServer {
  path: string;
  version: string;
  /** Whether it can flush every write to disk before it acknowledges it, as 2.10 and later can. */
  canSync: boolean;
}

async function inspect(path: string): Promise<NatsServer | undefined> {
  const answer = await promisify(execFile)(path, ["--version"], { timeout: 20_000 }).catch(() => undefined);
  const [, version, major, minor] = /nats-server: v((\d+)\.(\d+)\S*)/.exec(answer?.stdout ?? "") ?? [];
  if (version === undefined) return undefined;
  return { path, version, canSync: Number(major) > 2 || (Number(major) === 2 && Number(minor) >= 10) };
}

async function inspectPath(env: NodeJS.ProcessEnv): Promise<NatsServer[]> {
  const folders = new Set((env.PATH ?? "").split(delimiter).filter((folder) => isAbsolute(folder)));
  const servers = await Promise.all([...folders].map((folder) => inspect(join(folder, NATS_EXECUTABLE))));
  return servers.filter((server) => server !== undefined);
}

export function cacheFolder(env: NodeJS.ProcessEnv): string {
  if (env.XDG_CACHE_HOME) return resolve(env.XDG_CACHE_HOME);
  if (process.platform === "win32") return env.LOCALAPPDATA || join(homedir(), "AppData", "Local");
  return join(homedir(), process.platform === "darwin" ? "Library/Caches" : ".cache");
}

/**
 * Finds a nats-server: `FLEETCALL_NATS_SERVER`, a recent one on `PATH`, the cached copy, a fresh download,
 * and last an old one on `PATH`. `notify` gets the progress line and the warning.
 */
export async function findNatsServer(
  env: NodeJS.ProcessEnv = process.env,
  notify: (line: string) => void = printNote,
): Promise<NatsServer> {
  const chosen = env.FLEETCALL_NATS_SERVER;
  if (chosen) {
    const server = await inspect(resolve(chosen));
    if (server) return server;
    throw new FleetError(
      "invalid_argument",
      `FLEETCALL_NATS_SERVER is ${quote(chosen, 300)}, which does not run as a nats-server. Correct the path or unset it.`,
    );
  }

  const installed = await inspectPath(env);
  const copy = join(
    cacheFolder(env),
    "fleetcall",
    `nats-server-${NATS_VERSION}-${process.platform}-${process.arch}`,
    NATS_EXECUTABLE,
  );
  const recent = installed.find((server) => server.canSync) ?? (await inspect(copy));
  if (recent) return recent;

  try {
    notify(`Fetching nats-server ${NATS_VERSION} (7 MB, once)…`);
    await fetchNatsServer(copy, env);
    const fetched = await inspect(copy);
    if (fetched) return fetched;
    throw new Error(`${copy} does not run on this system`);
  } catch (cause) {
    const failure = `Could not fetch nats-server: ${messageOf(cause)}.`;
    const [old] = installed;
    if (old) {
      notify(`${failure} Using ${old.path} (${old.version}), which can lose the latest writes in a power cut.`);
      return old;
    }
    const advice =
      "Install 2.10 or later (https://nats.io/download) and put it on PATH, or set FLEETCALL_NATS_SERVER to its path.";
    throw new FleetError("not_found", `${failure} ${advice}`, {}, { cause });
  }
}
