// A backup is a line that names it, and then frames: a header, each stream's facts and bytes, and a hash of all that.
import { createHash, randomUUID } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { link, rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { FleetError, messageOf } from "../../core/errors.ts";
import { checkFormat, SECOND_FORMAT } from "../../core/format.ts";
import { frame, FrameReader } from "../../core/frames.ts";
import type { StreamFacts } from "../store/snapshots.ts";

const MAGIC = Buffer.from("fleetcall backup\n");
const LARGEST_FRAME_BYTES = 16 * 2 ** 20;
const KIND = { bytes: 0, header: 1, stream: 2, hash: 3 };

export interface Header {
  format: number;
  createdAtMs: number;
}

export type Part = { header: Header } | { stream: StreamFacts } | { bytes: Uint8Array };

function framed(part: Part): Uint8Array {
  if ("bytes" in part) return frame(part.bytes, KIND.bytes);
  const [kind, facts] = "header" in part ? [KIND.header, part.header] : [KIND.stream, part.stream];
  return frame(Buffer.from(JSON.stringify(facts)), kind);
}

function unusable(verb: string, path: string, cause: unknown): FleetError {
  if (cause instanceof FleetError) return cause;
  const { code } = cause as NodeJS.ErrnoException;
  if (code === "EEXIST") return new FleetError("conflict", `${path} exists. Choose another name, or pass --force.`);
  return new FleetError("invalid_argument", `Cannot ${verb} ${path}: ${code ?? messageOf(cause)}.`);
}

/** The file appears whole or not at all, and only its owner can read it. */
export async function writeBackup(path: string, parts: AsyncIterable<Part>, replace: boolean): Promise<void> {
  const draft = `${path}.${randomUUID()}.tmp`;
  async function* content(): AsyncGenerator<Uint8Array> {
    const hash = createHash("sha256");
    yield MAGIC;
    for await (const part of parts) {
      const bytes = framed(part);
      hash.update(bytes);
      yield bytes;
    }
    yield frame(hash.digest(), KIND.hash);
  }
  try {
    await pipeline(content(), createWriteStream(draft, { mode: 0o600, flush: true }));
    await (replace ? rename : link)(draft, path);
  } catch (cause) {
    throw unusable("write", path, cause);
  } finally {
    await rm(draft, { force: true });
  }
}

async function* framesOf(path: string, damaged: FleetError): AsyncGenerator<[Buffer, number]> {
  const frames: [Buffer, number][] = [];
  const reader = new FrameReader(LARGEST_FRAME_BYTES, (bytes, kind) => frames.push([Buffer.from(bytes), kind]));
  let named = false;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    if (!named && !chunk.subarray(0, MAGIC.length).equals(MAGIC)) break;
    try {
      reader.push(named ? chunk : chunk.subarray(MAGIC.length));
    } catch {
      throw damaged;
    }
    named = true;
    yield* frames.splice(0);
  }
  if (!named) throw new FleetError("invalid_argument", `${path} is not a backup. "fleetcall backup" makes one.`);
}

/** Throws at the end if the file is damaged, so read it through once before acting on it. */
export async function* readBackup(path: string): AsyncGenerator<Part> {
  const damaged = new FleetError("invalid_argument", `${path} is damaged or cut short. Nothing was restored.`);
  const hash = createHash("sha256");
  try {
    for await (const [bytes, kind] of framesOf(path, damaged)) {
      if (kind === KIND.hash && hash.copy().digest().equals(bytes)) return;
      hash.update(frame(bytes, kind));
      if (kind === KIND.header)
        yield { header: checkFormat(JSON.parse(bytes.toString()) as Header, "This backup", SECOND_FORMAT) };
      else if (kind === KIND.stream) yield { stream: JSON.parse(bytes.toString()) as StreamFacts };
      else yield { bytes };
    }
  } catch (cause) {
    throw cause instanceof SyntaxError ? damaged : unusable("read", path, cause);
  }
  throw damaged;
}
