import { spawn, type ChildProcess } from "node:child_process";
import { fileURLToPath } from "node:url";

export const CLI_PATH = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export interface CliOptions {
  /** Added to this process's environment, from which the user's own address, token, home and certificates are dropped. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  stdin?: string | Buffer;
  /** Runs it in a pseudo-terminal of this width, without colour. `stdout` then has both streams, as a user sees them. */
  columns?: number;
  /** The command's script, if not this checkout's. */
  main?: string;
}

export interface CliResult {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface RunningCli {
  child: ChildProcess;
  /** Resolves with all of that stream so far, once it matches. Rejects if the command ends first. */
  printed(stream: "stdout" | "stderr", pattern: RegExp): Promise<string>;
  ended: Promise<CliResult>;
}

/** The command that runs `words` in a pseudo-terminal. */
export function inTerminal(words: string[], columns: number): string[] {
  const line = words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
  return [
    "script",
    "--quiet",
    "--return",
    "--command",
    `stty cols ${columns} rows 50 -onlcr; exec ${line}`,
    "/dev/null",
  ];
}

/** Starts the built `fleetcall` command. */
export function startCli(args: string[], { env, cwd, stdin, columns, main = CLI_PATH }: CliOptions = {}): RunningCli {
  const noHome = fileURLToPath(new URL("../../.cache/no-home", import.meta.url));
  const words = [process.execPath, main, ...args];
  const [program, ...rest] = columns ? inTerminal(words, columns) : words;
  const child = spawn(program, rest, {
    cwd,
    env: {
      ...process.env,
      FLEETCALL_CONTEXT: undefined,
      FLEETCALL_URL: undefined,
      FLEETCALL_TOKEN: undefined,
      FLEETCALL_HOME: noHome,
      NODE_EXTRA_CA_CERTS: undefined,
      ...(columns && { SHELL: "/bin/sh", TERM: "xterm", NO_COLOR: "1" }),
      ...env,
    },
  });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => (output[stream] += text));
  }
  child.stdin.on("error", () => undefined);
  // A terminal stays open, so that a test can type into it. Ctrl-C is "\x03".
  if (columns) child.stdin.write(stdin ?? "");
  else child.stdin.end(stdin);
  const ended = new Promise<CliResult>((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }));
  });
  const printed: RunningCli["printed"] = (stream, pattern) =>
    new Promise((resolve, reject) => {
      const check = () => pattern.test(output[stream]) && resolve(output[stream]);
      child[stream].on("data", check);
      check();
      ended.then(
        ({ code, stderr }) => reject(new Error(`Exited ${code} without printing ${pattern}:\n${stderr}`)),
        reject,
      );
    });
  return { child, printed, ended };
}

/** Runs the built `fleetcall` command to its end. */
export function runCli(args: string[], options?: CliOptions): Promise<CliResult> {
  return startCli(args, options).ended;
}
