// What a service is, whichever init system runs it.
import { spawnSync } from "node:child_process";
import { lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { FleetError, messageOf } from "../../core/errors.ts";

export interface Service {
  name: string;
  kind: "control plane" | "device";
  context: string;
  /** The program and its arguments. */
  command: string[];
  /** The working folder. */
  folder: string;
  /** Never a secret: anyone may read a service's file. */
  variables: Record<string, string>;
}

export interface ServiceState {
  /** Whether it starts by itself. */
  enabled: boolean;
  running: boolean;
  /** In the init system's own words. */
  state: string;
}

/** systemd or launchd, for one user or for the whole machine. */
export interface InitSystem {
  pathOf(name: string): string;
  textOf(service: Service): string;
  /** How to see a service's output. */
  logsOf(name: string): string;
  /** Throws unless it can be used on this machine. */
  check(): void;
  /** Has the service start by itself from now on. Gives what the user must still know or do. */
  enable(name: string): string[];
  /** Starts it, or starts it again from its present file. */
  restart(name: string): void;
  /** Stops it, and deletes its file. */
  remove(name: string): void;
  stateOf(name: string): ServiceState;
}

/** The comment by which we know our own files. */
export const markOf = ({ context }: Service): string =>
  `Written by "fleetcall service install" for the context ${context}. Installing again undoes any edit.`;

const MARK = /^(?:#|<\?fleetcall) Written by "fleetcall service install" for the context (\S+)\. /m;

function onFile<Result>(path: string, work: () => Result): Result {
  try {
    return work();
  } catch (cause) {
    throw new FleetError("invalid_argument", `Cannot use ${path} (${messageOf(cause)}).`, {}, { cause });
  }
}

/** Our file at `path`, or nothing if there is none. Anything else there is an error. */
export function readServiceFile(path: string): { text: string; context: string } | undefined {
  const found = onFile(path, () => lstatSync(path, { throwIfNoEntry: false }));
  if (!found) return undefined;
  const text = found.isFile() ? onFile(path, () => readFileSync(path, "utf8")) : "";
  const context = MARK.exec(text)?.[1];
  if (context) return { text, context };
  throw new FleetError("conflict", `${path} was not written by fleetcall, so it is left alone.`);
}

export function writeServiceFile(path: string, text: string): void {
  onFile(path, () => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.tmp`, text, { mode: 0o644, flush: true });
    renameSync(`${path}.tmp`, path);
  });
}

export const deleteServiceFile = (path: string): void => onFile(path, () => rmSync(path));

/** Longer than a control plane takes to stop. */
const TOOL_MS = 120_000;

/** Runs a tool of the init system. `output` is the cause if it failed. */
export function tryTool(program: string, ...args: string[]): { ok: boolean; output: string } {
  const { status, stdout, stderr, error } = spawnSync(program, args, { encoding: "utf8", timeout: TOOL_MS });
  if (error && "code" in error && error.code === "ENOENT") return { ok: false, output: `${program} is not installed.` };
  return { ok: status === 0, output: (error?.message ?? (status === 0 ? stdout : stderr || stdout)).trim() };
}

export function runTool(program: string, ...args: string[]): string {
  const { ok, output } = tryTool(program, ...args);
  if (ok) return output;
  throw new FleetError("internal", `"${[program, ...args].join(" ")}" failed:\n${output}`);
}
