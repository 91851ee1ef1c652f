// What a worker needs to know of a coding agent. A prompt goes to stdin, so it can never become an option.
import { z } from "zod";
import { outputOf } from "../commands/process.ts";
import type { Variables } from "./environment.ts";

export const PERMISSION_MODES = ["read-only", "edit", "full"] as const;
export type PermissionMode = (typeof PERMISSION_MODES)[number];

const QUESTION_MS = 60_000;
const QUESTION_BYTES = 2 ** 20;

/** What the worker's owner has fixed. */
export interface ProgramSettings {
  permissionMode: PermissionMode;
  folder: string;
  moreFolders: readonly string[];
  /** Files and folders that hold other tokens. They are closed to the program even inside its folders. */
  hiddenPaths: readonly string[];
  /** Where each job gets its private folder. */
  jobsFolder: string;
  /** The script and the arguments with which Node.js runs fleetcall's MCP server, if the agent is to have it. */
  fleetTools?: readonly string[];
}

/** One run of a program. */
export interface Run {
  /** The session to resume. */
  session: string | undefined;
  /** A private folder, which is deleted after the job. */
  jobFolder: string;
  /** What makes `fleetcall` act as the worker. */
  identity: Record<"FLEETCALL_URL" | "FLEETCALL_TOKEN" | "FLEETCALL_HOME" | "FLEETCALL_DEPTH", string>;
}

/** What one line of output tells. */
export interface Told {
  session?: string;
  /** The model has the prompt, so running it again could repeat its work. */
  working?: boolean;
  /** The program has started a new session in place of the one that it was to resume. */
  startedAfresh?: boolean;
  /** For whoever is watching. */
  progress?: string;
  /** Replaces the answer so far. */
  answer?: string;
  failure?: string;
  done?: boolean;
}

export interface Program {
  /** The label `agent`. */
  kind: "claude" | "codex" | "command";
  /** Where it cannot be confined, in sentences for the owner. */
  warnings: string[];
  command(run: Run): { argv: string[]; env?: Variables };
  input(prompt: string): string;
  /** Left out, the output is the answer. */
  read?(line: string, resumed: string | undefined): Told;
  /** Matches the failure of a run whose session the program no longer has. */
  lostSession?: RegExp;
  /** Matches a failure to start that another try is likely to get past. */
  transientFailure?: RegExp;
}

export const optionalText = z.string().optional().catch(undefined);
/** It is passed back as an argument. */
export const sessionId = z
  .string()
  .regex(/^\w[\w-]{0,127}$/)
  .optional()
  .catch(undefined);

export function parseLine<Line>(schema: z.ZodType<Line>, line: string): Partial<Line> {
  try {
    return schema.parse(JSON.parse(line));
  } catch {
    return {};
  }
}

/** The entries of a table that have one of these keys. */
export function pick(table: Record<string, unknown>, keys: readonly string[]): Record<string, unknown> {
  return Object.fromEntries(Object.entries(table).filter(([key]) => keys.includes(key)));
}

/** The output of a short command with which a worker examines its program. */
export async function askProgram(argv: string[], cwd: string, env?: Variables): Promise<string> {
  const limits = { timeoutMs: QUESTION_MS, maxBytes: QUESTION_BYTES, signal: new AbortController().signal };
  return (await outputOf({ argv, cwd, env, ...limits })).stdout.toString();
}
