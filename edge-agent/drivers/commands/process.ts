import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { PassThrough } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import { systemClock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
import { piecesOf, tailOf } from "../../../core/text.ts";
import { closesSoon, discardOutput } from "./daemons.ts";
import { endGroup, groups } from "./process-groups.ts";

export interface Launch {
  /** The program and its arguments. No shell sees them. */
  argv: readonly string[];
  cwd: string;
  env?: Record<string, string | undefined>;
  stdin?: string;
  timeoutMs: number;
  /** Of all that it writes to stdout. */
  maxBytes: number;
  /** Left out, only 0. */
  okExits?: readonly number[];
  /** Adds the end of stdout to the message of a failure. */
  keepsStdout?: boolean;
  /** Reads on after the program has exited, for as long as a process that it started holds its output open. */
  followsChildren?: boolean;
  signal: AbortSignal;
}

/** Why a command failed. The code reaches the caller. */
export class CommandError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Both fit in the message of an error. */
const [STDERR_CHARS, STDOUT_CHARS] = [2000, 1800];

/**
 * Runs a command in a process group of its own, gives its stdout no faster than that is read, and returns its exit code.
 * However it is cut short, the whole group is ended first. What a command that succeeds has started lives on.
 */
async function* runProcess(launch: Launch): AsyncGenerator<Buffer, number> {
  const { argv, cwd, stdin, timeoutMs, maxBytes, okExits = [0], signal } = launch;
  const [program = "", ...args] = argv;
  signal.throwIfAborted();
  const env = { ...process.env, FLEETCALL_TOKEN: undefined, ...launch.env };
  const child = spawn(program, args, { cwd, env, detached: process.platform !== "win32", windowsHide: true });
  await once(child, "spawn").catch((cause: NodeJS.ErrnoException) => {
    const missing = cwd && !existsSync(cwd) ? `the folder ${cwd} is missing` : "it is not installed, or not on PATH";
    const why = cause.code === "ENOENT" ? missing : messageOf(cause);
    throw new CommandError("command_not_started", `Cannot run ${program}: ${why}.`);
  });
  const leader = child.pid!;
  const pipes = [child.stdout, child.stderr];
  const [exited, closed] = [once(child, "exit") as Promise<[number | null, string | null]>, once(child, "close")];
  const [output, decoder] = [new PassThrough(), new StringDecoder()];
  let [stderr, stdout, bytes, isDraining, whole] = ["", "", 0, false, false];
  const failure = (code: string, what: string): CommandError => {
    const printed = stdout.trim() === "" ? "" : `\nstdout: ${stdout.trimEnd()}`;
    return new CommandError(code, `${program} ${what}. ${stderr}`.trim() + printed);
  };
  let cutShort: { reason: unknown; ending: Promise<void> } | undefined;
  const cut = (reason: unknown): void => {
    cutShort ??= { reason, ending: endGroup(leader) };
    // A process that has left the group may hold the pipes open.
    void cutShort.ending.then(() => pipes.forEach((pipe) => pipe.destroy()));
  };
  const cancel = (): void => cut(signal.reason);
  const overdue = (): void => cut(failure("timeout", `was ended at its limit of ${timeoutMs / 1000} s`));
  const stopTimer = timeoutMs === Infinity ? undefined : systemClock.after(timeoutMs, overdue);
  groups.add(leader);
  signal.addEventListener("abort", cancel);
  if (signal.aborted) cancel();
  child.stderr.setEncoding("utf8").on("data", (text: string) => (stderr = tailOf(stderr + text, STDERR_CHARS)));
  child.stdout.on("data", (piece: Buffer) => {
    if (cutShort || output.writableEnded) return;
    if ((bytes += piece.length) > maxBytes)
      return cut(
        new CommandError("limit_exceeded", `${program} was ended at its limit of ${maxBytes} bytes of output.`),
      );
    if (launch.keepsStdout) stdout = tailOf(stdout + decoder.write(piece), STDOUT_CHARS);
    if (!output.write(piece) && !isDraining) child.stdout.pause();
  });
  output.on("drain", () => child.stdout.resume());
  child.stdin.on("error", () => {}).end(stdin);

  const end = async (): Promise<number> => {
    const [code, killedBy] = await exited;
    if (launch.followsChildren) await closed;
    else stopTimer?.();
    // All that the program wrote is in the pipe now, and must be read before the pipe is given up.
    isDraining = true;
    child.stdout.resume();
    const isHeld = !(await closesSoon(closed));
    const succeeded = code !== null && okExits.includes(code) && !cutShort;
    if (isHeld && succeeded) pipes.forEach(discardOutput);
    whole = succeeded || !isHeld;
    if (succeeded) return code;
    throw failure("command_failed", `ended with ${killedBy ?? `exit code ${code}`}`);
  };
  const ending = end();
  const endOutput = (): void => void output.end();
  void ending.then(endOutput, endOutput);
  try {
    for await (const piece of output as AsyncIterable<Buffer>) if (!cutShort) yield piece;
    const code = await ending;
    if (cutShort) throw cutShort.reason;
    return code;
  } catch (error) {
    throw cutShort ? cutShort.reason : error;
  } finally {
    stopTimer?.();
    signal.removeEventListener("abort", cancel);
    if (!whole) cut(undefined);
    await cutShort?.ending;
    groups.delete(leader);
  }
}

/** All of a command's output. */
export async function outputOf(launch: Launch): Promise<{ stdout: Buffer; exitCode: number }> {
  const [pieces, running] = [[] as Buffer[], runProcess(launch)];
  for (let step = await running.next(); ; step = await running.next()) {
    if (step.done) return { stdout: Buffer.concat(pieces), exitCode: step.value };
    pieces.push(step.value);
  }
}

/** A command's lines, without their ends. One that is longer than `longest` characters comes in several. */
export async function* linesOf(launch: Launch, longest: number): AsyncGenerator<string> {
  const decoder = new StringDecoder();
  let rest = "";
  for await (const piece of runProcess(launch)) {
    const lines = (rest + decoder.write(piece)).split(/\r?\n/);
    rest = lines.pop()!;
    for (const line of lines) yield* piecesOf(line, longest);
    const pieces = [...piecesOf(rest, longest)];
    rest = pieces.pop()!;
    yield* pieces;
  }
  if ((rest += decoder.end()) !== "") yield rest;
}
