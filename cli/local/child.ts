import { spawn, type ChildProcess } from "node:child_process";
import { join } from "node:path";
import { Backoff } from "../../core/backoff.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError, messageOf, quote, type ErrorCode } from "../../core/errors.ts";
import { openLogFile } from "./log-file.ts";
import type { Reaper } from "./reaper.ts";
import type { Launch, Role } from "./roles.ts";

const READY_MS = 120_000;
const STOP_MS = 10_000;
/** A child that lived this long is restarted without a long pause. */
const STEADY_MS = 10_000;

/** What a program with an IPC channel sends once it has started, or failed to. */
export type Readiness = { ready: true } | { ready: false; error: { code: ErrorCode; message: string } };

export interface Surroundings {
  /** The working folder of the children. */
  home: string;
  logs: string;
  reaper: Reaper;
  notify: (line: string) => void;
}

export interface Child {
  role: Role;
  /** Settles with the first start. A child whose first start fails is not started again. */
  started: Promise<void>;
  /** Nothing unless it is ready. */
  pid(): number | undefined;
  /** Ends the process, so that it is started again with the settings of now. */
  restart(): Promise<void>;
  stop(): Promise<void>;
}

/** Resolves with how a process ended, once its output has been read. */
export function endOf(child: ChildProcess): Promise<string> {
  return new Promise((resolve) => {
    child.on("error", (error) => resolve(error.message));
    child.on("close", (code, signal) => resolve(signal ?? `exit code ${code}`));
  });
}

/** Resolves when a process reports that it is ready, and rejects with the error that it reports instead. */
export function reportOf(child: ChildProcess): Promise<void> {
  return new Promise((resolve, reject) => {
    child.on("message", (report: Partial<Readiness> & { error?: FleetError }) => {
      if (report.ready) resolve();
      else if (report.error) reject(new FleetError(report.error.code, report.error.message));
    });
  });
}

/** One life of a child. */
interface Run {
  ready: Promise<void>;
  ended: Promise<string>;
  pid: number | undefined;
  stop(): Promise<void>;
}

function launchOnce(role: Role, { program, args, env, readyText }: Launch, { home, logs, reaper }: Surroundings): Run {
  const logPath = join(logs, `${role}.log`);
  const log = openLogFile(logPath);
  const child = spawn(program, args, {
    cwd: home,
    env,
    stdio: ["ignore", "pipe", "pipe", readyText === undefined ? "ipc" : "ignore"],
    // Ctrl-C then reaches only the supervisor, which stops the children in order.
    detached: process.platform !== "win32",
    windowsHide: true,
  });
  reaper.watch(child);
  const ended = endOf(child);
  child.stdout?.on("data", log);

  const ready = new Promise<void>((resolve, reject) => {
    let recent = "";
    child.stderr?.on("data", (chunk: Buffer) => {
      log(chunk);
      recent = recent.slice(-500) + chunk.toString();
      if (readyText !== undefined && recent.includes(readyText)) resolve();
    });
    reportOf(child).then(resolve, reject);
    const fail = (what: string): void =>
      reject(new FleetError("internal", `The ${role} process ${what}. Its log is ${logPath}.`));
    AbortSignal.timeout(READY_MS).addEventListener("abort", () => fail(`was not ready in ${READY_MS / 1000} s`));
    void ended.then((how) => {
      const lastLine = recent.trim().split("\n").at(-1);
      fail(`ended before it was ready (${how})${lastLine ? `, saying ${quote(lastLine, 300)}` : ""}`);
    });
  });

  const stop = async (): Promise<void> => {
    child.kill("SIGTERM");
    const force = setTimeout(() => child.kill("SIGKILL"), STOP_MS);
    await ended;
    clearTimeout(force);
  };
  return { ready, ended, pid: child.pid, stop };
}

/** Starts a child, and starts it again whenever it dies, more slowly while it keeps dying. */
export function keepRunning(role: Role, prepare: () => Launch, surroundings: Surroundings): Child {
  const stopping = new AbortController();
  const backoff = new Backoff(systemClock);
  let run = launchOnce(role, prepare(), surroundings);
  let readyPid: number | undefined;

  /** Follows the present run to its end, and says why it ended. */
  const follow = async (): Promise<string> => {
    await run.ready;
    readyPid = run.pid;
    const since = performance.now();
    const how = await run.ended;
    readyPid = undefined;
    if (performance.now() - since > STEADY_MS) backoff.reset();
    return `The ${role} process ended (${how}).`;
  };
  const relaunch = async (): Promise<string> => {
    run = launchOnce(role, prepare(), surroundings);
    return follow();
  };

  const restartUntilStopped = async (): Promise<void> => {
    for (let why = await follow(); !stopping.signal.aborted; why = await relaunch().catch(messageOf)) {
      surroundings.notify(`${why} Starting it again.`);
      await run.stop();
      await backoff.wait(stopping.signal);
      if (stopping.signal.aborted) return;
    }
  };

  // It rejects only if the first start fails, which `started` reports.
  const kept = restartUntilStopped().catch(() => undefined);
  return {
    role,
    started: run.ready,
    pid: () => readyPid,
    restart: () => run.stop(),
    async stop() {
      stopping.abort();
      await Promise.all([run.stop(), kept]);
    },
  };
}
