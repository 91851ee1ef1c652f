import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { FleetError, messageOf } from "../../core/errors.ts";

const FORMAT = 1;
const CLIENT_FILE = "client.json";
const JOINED_FILE = "joined.json";

/** Where the clients of a home connect, and as whom. */
export interface HomeConnection {
  url?: string;
  token?: string;
}

/** The absolute path of `FLEETCALL_HOME`, or of `~/.fleetcall` if that is unset or empty. */
export function homeFolder(): string {
  return resolve(process.env.FLEETCALL_HOME || join(homedir(), ".fleetcall"));
}

/** The address and token kept in a home. Both are absent if nothing was ever started there. */
export function readHome(folder: string): HomeConnection {
  return readHomeFile(join(folder, CLIENT_FILE), { url: "string", token: "string" }) ?? {};
}

export const hasConnection = (folder: string): boolean => existsSync(join(folder, CLIENT_FILE));

export const isMarkedJoined = (folder: string): boolean => existsSync(join(folder, JOINED_FILE));

/** Whether the home's connection came from `fleetcall join`, and so exists nowhere else. */
export function hasJoined(folder: string): boolean {
  return isMarkedJoined(folder) && readHome(folder).url !== undefined;
}

/** The name that `fleetcall join` was given for the token in this folder. */
export function joinedAs(folder: string): { name: string; tenant: string } | undefined {
  return hasJoined(folder) ? readHomeFile(join(folder, JOINED_FILE), { name: "string", tenant: "string" }) : undefined;
}

/** Deletes the address, the token and the mark of `join`. */
export function forgetConnection(folder: string): void {
  for (const path of [CLIENT_FILE, JOINED_FILE].map((name) => join(folder, name))) {
    try {
      rmSync(path, { force: true });
    } catch (cause) {
      throw unusableHome(path, cause);
    }
  }
}

export function markJoined(folder: string, identity: { name: string; tenant: string }): void {
  writeHomeFile(join(folder, JOINED_FILE), identity);
}

export function writeHome(folder: string, connection: Required<HomeConnection>): void {
  writeHomeFile(join(folder, CLIENT_FILE), connection);
}

interface FieldTypes {
  string: string;
  number: number;
  boolean: boolean;
}
type Shape = Record<string, keyof FieldTypes>;
type Fields<S extends Shape> = { [Key in keyof S]: FieldTypes[S[Key]] };

/** Names differ by case where file names may not. */
export const asFileName = (name: string): string => name.replace(/[A-Z]/g, "+$&");

/** Reads the fields that `shape` names from a file of the home, or nothing if there is no such file. */
export function readHomeFile<const S extends Shape>(
  path: string,
  shape: S,
  advice = 'Restore it, or delete it and run "fleetcall up".',
): Fields<S> | undefined {
  const damaged = (why: string): FleetError =>
    new FleetError("invalid_argument", `${path} is damaged: ${why}. ${advice}`);
  let stored: Record<string, unknown> | null;
  try {
    stored = JSON.parse(readFileSync(path, "utf8").replace(/^\uFEFF/, "")) as typeof stored;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    // The parser's own message quotes the text, which may hold a secret.
    throw cause instanceof SyntaxError ? damaged("it is not JSON") : unusableHome(path, cause);
  }
  if (typeof stored?.format !== "number") throw damaged("it has no format version");
  if (stored.format > FORMAT) {
    throw new FleetError(
      "conflict",
      `${path} has format ${stored.format}, and this fleetcall reads up to ${FORMAT}. ` +
        "Upgrade fleetcall, or set FLEETCALL_HOME to another folder.",
    );
  }
  const fields = Object.entries(shape).map(([key, type]) => {
    if (typeof stored[key] !== type) throw damaged(`"${key}" is not a ${type}`);
    return [key, stored[key]];
  });
  return Object.fromEntries(fields) as Fields<S>;
}

/** Stores fields with the format version. See `writePrivateFile` for `publish`. */
export function writeHomeFile(path: string, fields: object, publish?: typeof renameSync): void {
  writePrivateFile(path, `${JSON.stringify({ format: FORMAT, ...fields }, undefined, 2)}\n`, publish);
}

/**
 * Writes a file that only its owner can read, and that appears whole or not at all.
 * `publish` gives the finished draft its name: `linkSync` refuses to replace a file.
 */
export function writePrivateFile(path: string, text: string, publish = renameSync): void {
  const draft = `${path}.${randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    try {
      writeFileSync(draft, text, { mode: 0o600, flush: true });
      publish(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (cause) {
    throw unusableHome(path, cause);
  }
}

export function unusableHome(path: string, cause: unknown): FleetError {
  const advice = "Set FLEETCALL_HOME to a folder that you can read and write.";
  return new FleetError("invalid_argument", `Cannot use ${path} (${messageOf(cause)}). ${advice}`, {}, { cause });
}
