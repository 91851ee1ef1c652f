// Looks into a stream's snapshot. NATS 2.14 makes it a tar of the stream's files, and 2.15 an archive of its messages.
import { S2Reader } from "./s2.ts";

const ARCHIVE_MAGIC = Buffer.from("NATSARC1");
/** An entry of the archive starts with five varints: its name's length, its time, its sequence and two sizes. */
const ENTRY_FIELDS = 5;

export class SnapshotReader {
  /** Whether it has the format of NATS 2.15. */
  isArchive: boolean | undefined;
  /** With its headers. Known only for an archive. */
  largestMessageBytes = 0;
  private readonly s2 = new S2Reader((unpack) => this.isArchive !== false && this.read(unpack()));
  private fields: number[] = [];
  private varint = { value: 0, scale: 1 };
  private skipBytes = ARCHIVE_MAGIC.length;

  /** No less than the size of its messages. */
  get unpackedBytes(): number {
    return this.s2.unpackedBytes;
  }

  push(bytes: Uint8Array): void {
    this.s2.push(bytes);
  }

  private read(block: Buffer): void {
    this.isArchive ??= block.subarray(0, ARCHIVE_MAGIC.length).equals(ARCHIVE_MAGIC);
    if (!this.isArchive) return;
    let at = this.skipBytes;
    while (at < block.length) at += 1 + this.readHeaderByte(block[at]!);
    this.skipBytes = at - block.length;
  }

  /** At the end of an entry's header, gives the length of the rest of the entry. */
  private readHeaderByte(byte: number): number {
    const { varint } = this;
    varint.value += (byte & 0x7f) * varint.scale;
    varint.scale *= 0x80;
    if (byte >= 0x80) return 0;
    this.varint = { value: 0, scale: 1 };
    if (this.fields.push(varint.value) < ENTRY_FIELDS) return 0;
    const [nameBytes = 0, , sequence, headerBytes = 0, payloadBytes = 0] = this.fields.splice(0);
    // An entry with no sequence describes the stream.
    if (sequence) this.largestMessageBytes = Math.max(this.largestMessageBytes, headerBytes + payloadBytes);
    return nameBytes + headerBytes + payloadBytes;
  }
}
