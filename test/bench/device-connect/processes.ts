import { spawn, type ChildProcess } from "node:child_process";
import { createInterface } from "node:readline";
import { endOf } from "../../../cli/local/child.ts";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const KEPT_LOG = 4000;

/** Has a program take `count` samples of some work. */
export type Sampler = (work: string, count: number) => Promise<number[]>;

/** Programs that need each other: when a server ends or this process is told to stop, every wait fails. */
export interface Processes {
  /** Starts a server, and gives a reader of what it has printed. */
  serve(name: string, program: string, args: string[]): () => string;
  /** Starts a program that answers each line "WORK COUNT" with a line of samples in JSON. */
  sampler(name: string, program: string, args: string[]): Sampler;
  /** Runs a program to a clean end, and gives what it printed. */
  run(name: string, program: string, args: string[]): Promise<string>;
  /** Throws if there is no point in waiting any longer. */
  check(): void;
  stop(): Promise<void>;
}

export function createProcesses(cwd: string, env: NodeJS.ProcessEnv): Processes {
  const running = new Map<ChildProcess, Promise<string>>();
  const broken = new AbortController();
  const check = () => broken.signal.throwIfAborted();
  // Their data is scratch, so nothing is gained by a gentle stop.
  const killAll = () => running.forEach((_, child) => child.kill("SIGKILL"));
  const interrupt = (signal: string) => broken.abort(new Error(`Interrupted by ${signal}.`));
  broken.signal.addEventListener("abort", killAll);
  process.on("exit", killAll);
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt);

  function start(name: string, program: string, args: string[]) {
    check();
    const child = spawn(program, args, { cwd, env, stdio: "pipe" });
    let output = "";
    let log = "";
    child.stdout.on("data", (chunk) => (output += chunk));
    child.stderr.on("data", (chunk) => (log = (log + chunk).slice(-KEPT_LOG)));
    const ended = endOf(child).finally(() => running.delete(child));
    running.set(child, ended);
    return {
      child,
      ended,
      output: () => output,
      failure: (how: string) => new Error(`${name} ended (${how}):\n${log}`),
    };
  }

  return {
    check,
    serve(name, program, args) {
      const { ended, output, failure } = start(name, program, args);
      void ended.then((how) => broken.abort(failure(how)));
      return output;
    },
    sampler(name, program, args) {
      const { child, ended, failure } = start(name, program, args);
      const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
      // A program that has ended is reported below, with its log.
      child.stdin.on("error", () => {});
      return async (work, count) => {
        child.stdin.write(`${work} ${count}\n`);
        const { done, value } = await lines.next();
        check();
        if (done) throw failure(await ended);
        return JSON.parse(value);
      };
    },
    async run(name, program, args) {
      const { ended, output, failure } = start(name, program, args);
      const how = await ended;
      check();
      if (how !== "exit code 0") throw failure(`${how}${output() && `, printing ${output().slice(-KEPT_LOG)}`}`);
      return output();
    },
    async stop() {
      killAll();
      await Promise.all(running.values());
      process.off("exit", killAll);
      for (const signal of STOP_SIGNALS) process.off(signal, interrupt);
    },
  };
}
