import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { promisify } from "node:util";
import { afterAll } from "@jest/globals";
import { until } from "./until.ts";

interface Options {
  cwd?: string;
  /** Added to this process's. */
  env?: Record<string, string | undefined>;
}

/** Runs a program to its end, and gives its stdout. A failure's message has all its output. */
export async function runProgram(program: string, args: string[], { cwd, env }: Options = {}): Promise<string> {
  const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 2 ** 26 };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Call at the top of a test file. Gives a starter of programs, which are killed after the file's tests. */
export function usePrograms() {
  const children: ChildProcess[] = [];
  const stop = async (child: ChildProcess, signal: NodeJS.Signals = "SIGKILL") => {
    if (child.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, "exit");
    return child.exitCode;
  };
  afterAll(() => Promise.all(children.map((child) => stop(child))));
  return (program: string, args: string[], { cwd, env }: Options = {}) => {
    const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
    children.push(child);
    const started = {
      child,
      /** Both stdout and stderr. */
      output: "",
      stop: (signal?: NodeJS.Signals) => stop(child, signal),
      printed: (pattern: RegExp, limitMs?: number) =>
        until(`${program} prints ${pattern}`, () => pattern.exec(started.output), limitMs).catch((error) => {
          throw new Error(`${error.message}\n${started.output.slice(-4000)}`);
        }),
    };
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (started.output += text));
    return started;
  };
}

/** Whether a process runs. One that has ended and waits to be reaped does not. */
export async function isRunning(pid: number): Promise<boolean> {
  const state = await runProgram("ps", ["-o", "stat=", "-p", String(pid)]).catch(() => "");
  return /^\s*[^Z\s]/.test(state);
}
