import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { StringDecoder } from "node:string_decoder";
import { systemClock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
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

const STDERR_CHARS = 2000;

/**
 * Runs a command in a process group of its own, gives its stdout no faster than that is read, and returns its exit code.
 * However it is cut short, the whole group is ended first.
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
  const exit = once(child, "close") as Promise<[number | null, string | null]>;
  let [stderr, whole] = ["", false];
  let cutShort: { reason: unknown; ending: Promise<void> } | undefined;
  const cut = (reason: unknown): void => {
    cutShort ??= { reason, ending: endGroup(leader) };
    // A process that has left the group may hold the pipes open.
    void cutShort.ending.then(() => [child.stdout, child.stderr].forEach((pipe) => pipe.destroy()));
  };
  const cancel = (): void => cut(signal.reason);
  const overdue = (): void =>
    cut(new CommandError("timeout", `${program} was ended at its limit of ${timeoutMs / 1000} s. ${stderr}`.trim()));
  const stopTimer = timeoutMs === Infinity ? undefined : systemClock.after(timeoutMs, overdue);
  groups.add(leader);
  signal.addEventListener("abort", cancel);
  if (signal.aborted) cancel();
  child.stderr.setEncoding("utf8").on("data", (text: string) => (stderr = (stderr + text).slice(-STDERR_CHARS)));
  child.stdin.on("error", () => {}).end(stdin);
  try {
    let bytes = 0;
    for await (const piece of child.stdout as AsyncIterable<Buffer>) {
      if ((bytes += piece.length) > maxBytes)
        cut(new CommandError("limit_exceeded", `${program} was ended at its limit of ${maxBytes} bytes of output.`));
      if (!cutShort) yield piece;
    }
    const [code, killedBy] = await exit;
    whole = true;
    if (code !== null && okExits.includes(code) && !cutShort) return code;
    throw new CommandError(
      "command_failed",
      `${program} ended with ${killedBy ?? `exit code ${code}`}. ${stderr}`.trim(),
    );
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
    for (let line of lines) {
      for (; line.length > longest; line = line.slice(longest)) yield line.slice(0, longest);
      yield line;
    }
    for (; rest.length > longest; rest = rest.slice(longest)) yield rest.slice(0, longest);
  }
  if ((rest += decoder.end()) !== "") yield rest;
}
