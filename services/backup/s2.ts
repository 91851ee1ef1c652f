// Reads S2, the extension of Snappy with which NATS packs its snapshots. Decoders of Snappy do not know its repeats.

const CHUNK = { packed: 0, plain: 1, headerBytes: 4, checksumBytes: 4 };
const TAG = { literal: 0, shortCopy: 1, copy: 2 };
/** What a long repeat adds to its length, if one, two or three bytes hold that. */
const REPEAT_BASES = [8, 260, 65_540];

/** The unpacked length at the start of a block, and where it ends. */
function lengthOf(block: Buffer): { length: number; end: number } {
  for (let [length, at] = [0, 0]; ; at++) {
    const byte = block.readUInt8(at);
    length += (byte & 0x7f) * 0x80 ** at;
    if (byte < 0x80) return { length, end: at + 1 };
  }
}

function unpack(block: Buffer): Buffer {
  const { length: wholeLength, end } = lengthOf(block);
  const whole = Buffer.alloc(wholeLength);
  let [at, filled, offset] = [end, 0, 0];
  const take = (count: number): number => block.readUIntLE((at += count) - count, count);
  while (at < block.length) {
    const tag = take(1);
    const [kind, rest] = [tag & 3, tag >> 2];
    if (kind === TAG.literal) {
      const length = 1 + (rest < 60 ? rest : take(rest - 59));
      filled += block.copy(whole, filled, at, (at += length));
      continue;
    }
    let length = rest + 1;
    if (kind === TAG.shortCopy) {
      const [code, given] = [rest & 7, ((rest >> 3) << 8) | take(1)];
      // With no offset it repeats the last one, and may be much longer.
      length = given > 0 || code < 5 ? code + 4 : take(code - 4) + REPEAT_BASES[code - 5]!;
      offset = given || offset;
    } else offset = take(kind === TAG.copy ? 2 : 4);
    if (offset === 0 || offset > filled || filled + length > wholeLength)
      throw new RangeError("a copy is out of range");
    for (const stop = filled + length; filled < stop; filled++) whole[filled] = whole[filled - offset]!;
  }
  if (filled !== wholeLength) throw new RangeError("a block is cut short");
  return whole;
}

/** Takes a stream in pieces of any size. It does not verify checksums, which a backup and NATS both do. */
export class S2Reader {
  unpackedBytes = 0;
  private held: Buffer = Buffer.alloc(0);

  /** A block is unpacked only if `onBlock` asks for it. */
  constructor(private readonly onBlock: (unpack: () => Buffer) => unknown) {}

  push(bytes: Uint8Array): void {
    this.held = Buffer.concat([this.held, bytes]);
    while (this.held.length >= CHUNK.headerBytes) {
      const end = CHUNK.headerBytes + this.held.readUIntLE(1, 3);
      if (this.held.length < end) return;
      const [kind, block] = [this.held[0], this.held.subarray(CHUNK.headerBytes + CHUNK.checksumBytes, end)];
      this.held = this.held.subarray(end);
      if (kind !== CHUNK.packed && kind !== CHUNK.plain) continue;
      this.unpackedBytes += kind === CHUNK.packed ? lengthOf(block).length : block.length;
      this.onBlock(() => (kind === CHUNK.packed ? unpack(block) : block));
    }
  }
}
