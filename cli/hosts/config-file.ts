import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, resolve } from "node:path";
import { FleetError, messageOf } from "../../core/errors.ts";
import { encodingOf } from "../input/text-file.ts";
import { type Format, Malformed, type Table } from "./format.ts";

const MAX_BYTES = 64 * 1024 * 1024;

/** Another program's file, with all that it takes to write it back as it was. */
export interface ConfigFile {
  path: string;
  /** Without its byte order mark. Empty if there is no file. */
  text: string;
  encoding: string;
  byteOrderMark: string;
  existing?: { bytes: Buffer; stats: fs.Stats };
}

function unusable(verb: string, path: string, why: string): FleetError {
  return new FleetError("invalid_argument", `Cannot ${verb} ${path}: ${why}.`);
}

function readExisting(path: string): ConfigFile["existing"] {
  try {
    const stats = fs.statSync(path);
    if (!stats.isFile()) throw unusable("read", path, "it is not a file. Move it away");
    if (stats.size > MAX_BYTES) throw unusable("read", path, `it is larger than ${MAX_BYTES} bytes`);
    return { bytes: fs.readFileSync(path), stats };
  } catch (error) {
    if (error instanceof FleetError) throw error;
    if (["ENOENT", "ENOTDIR"].includes((error as NodeJS.ErrnoException).code ?? "")) return undefined;
    throw unusable("read", path, `${messageOf(error)}. Check the path and its permissions`);
  }
}

function encode(text: string, encoding: string): Buffer {
  if (encoding === "utf-8") return Buffer.from(text);
  const bytes = Buffer.from(text, "utf16le");
  return encoding === "utf-16be" ? bytes.swap16() : bytes;
}

export function readConfigFile(path: string): ConfigFile {
  const existing = readExisting(path);
  const bytes = existing?.bytes ?? Buffer.alloc(0);
  const encoding = encodingOf(bytes);
  const whole = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  if (whole.includes("\0") || !encode(whole, encoding).equals(bytes)) {
    const line = whole.slice(0, Math.max(0, whole.indexOf("\uFFFD"))).split("\n").length;
    throw unusable("read", path, `line ${line} is not UTF-8 or UTF-16 text. Save the file as UTF-8`);
  }
  const byteOrderMark = /^\uFEFF*/.exec(whole)![0];
  return { path, text: whole.slice(byteOrderMark.length), encoding, byteOrderMark, existing };
}

/** Turns a mistake that `work` finds in a file into an error that names the file. */
export function namingFile<Result>({ path }: ConfigFile, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new FleetError("invalid_argument", `Cannot use ${path}, ${error.message}. Correct the file, and try again.`);
  }
}

/** All that a file says. Empty if there is no such file. */
export function readSettings(format: Format, path: string): Table {
  const file = readConfigFile(path);
  return namingFile(file, () => format.parse(file.text));
}

/** Unlike `realpath`, this also follows a link to a file that does not exist yet. */
function linkTarget(path: string): string {
  if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return path;
  return linkTarget(resolve(fs.realpathSync(dirname(path)), fs.readlinkSync(path)));
}

/** Replaces the file whole or not at all, and not if it has changed since it was read. `newMode` is for a new file. */
export function writeConfigFile(file: ConfigFile, text: string, newMode: number): void {
  const { path, existing } = file;
  let draft: string | undefined;
  try {
    const target = linkTarget(path);
    // A rename would replace even a file that its owner has made read-only.
    if (existing) fs.accessSync(target, fs.constants.W_OK);
    fs.mkdirSync(dirname(target), { recursive: true });
    draft = `${target}.${randomUUID()}.tmp`;
    const bytes = encode(file.byteOrderMark + text, file.encoding);
    fs.writeFileSync(draft, bytes, { mode: existing ? 0o600 : newMode, flag: "wx", flush: true });
    if (existing) {
      const { uid, gid, mode } = existing.stats;
      const made = fs.statSync(draft);
      if (made.uid !== uid || made.gid !== gid) fs.chownSync(draft, uid, gid);
      fs.chmodSync(draft, mode & 0o7777);
    }
    const now = readExisting(path);
    if (now && existing ? !now.bytes.equals(existing.bytes) : now !== existing) {
      throw new FleetError("conflict", `Another program has just changed ${path}. Close it, and try again.`);
    }
    fs.renameSync(draft, target);
  } catch (error) {
    if (error instanceof FleetError) throw error;
    throw unusable("write", path, `${messageOf(error)}. Check its permissions, or add the entry by hand from --print`);
  } finally {
    if (draft) fs.rmSync(draft, { force: true });
  }
}
