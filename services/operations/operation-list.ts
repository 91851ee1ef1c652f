// Each tenant's list of operations. Those that start while one write is under way are listed together in the next.
import { checkFormat, SECOND_FORMAT, STORE_FORMAT } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  type ListedOperation,
  OperationNoteSchema,
  type Started,
} from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { subjects } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import { Writer } from "../store/writer.ts";

const NOTE_BYTES = 256;
const BACKLOG_NOTES = 32_768;
const BATCH_NOTES = 256;

export type Note = Omit<ListedOperation, "$typeName" | "$unknown">;

/** The operations in one entry of the list, oldest first. */
export function notesIn(bytes: Uint8Array): Note[] {
  const first = checkFormat(decode(OperationNoteSchema, bytes), "The list of operations", SECOND_FORMAT);
  return [first, ...first.following];
}

function encodeNotes([first, ...following]: Note[]): Uint8Array {
  return encode(OperationNoteSchema, {
    format: following.length > 0 ? SECOND_FORMAT : STORE_FORMAT,
    following,
    ...first,
  });
}

export class OperationList {
  readonly writer: Writer<Note>;

  constructor(private readonly platform: Pick<Platform, "store" | "steady" | "log">) {
    this.writer = new Writer(platform.steady, {
      capacityBytes: BACKLOG_NOTES * NOTE_BYTES,
      batchBytes: BATCH_NOTES * NOTE_BYTES,
      gatherMs: 0,
      prepare: (notes, _, tenant) => platform.store.started.appendOnce(subjects.started(tenant), encodeNotes(notes)),
    });
  }

  add(tenant: string, correlationId: string, { caller, createdAtMs, fireAtMs = 0, timeoutMs }: Started): void {
    const endsAtMs = Math.max(createdAtMs, fireAtMs) + timeoutMs;
    // A lane of its own gives it an entry of its own, in format 1.
    const lane = this.platform.store.installation.hasOldReaders ? `${tenant}/${correlationId}` : tenant;
    if (
      !this.writer.add(tenant, lane, { correlationId, caller: caller?.name ?? "", createdAtMs, endsAtMs }, NOTE_BYTES)
    )
      this.platform.log.warn({ id: correlationId }, "an operation is not listed");
  }
}
