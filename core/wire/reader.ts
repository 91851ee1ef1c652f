const WIRE_TYPE = { varint: 0, fixed64: 1, delimited: 2, fixed32: 5 };
const LONGEST_VARINT = 10;

/** Reads protobuf values. Each method throws if the bytes end too soon. */
export class Reader {
  at = 0;
  private readonly buffer: Buffer;

  constructor(bytes: Uint8Array) {
    this.buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  uint32(): number {
    let value = 0;
    for (let index = 0; index < LONGEST_VARINT; index++) {
      const byte = this.buffer[this.advance(1)]!;
      if (index < 5) value |= (byte & 127) << (7 * index);
      if (byte < 128) return value >>> 0;
    }
    throw new Error("a number is too long");
  }

  enum(): number {
    return this.uint32() | 0;
  }

  bool(): boolean {
    return this.uint32() !== 0;
  }

  double(): number {
    return this.buffer.readDoubleLE(this.advance(8));
  }

  bytes(): Uint8Array {
    return this.raw(this.end());
  }

  /** The bytes up to `end`, not copied. */
  raw(end: number): Uint8Array {
    const { buffer, byteOffset } = this.buffer;
    const length = end - this.at;
    return new Uint8Array(buffer, byteOffset + this.advance(length), length);
  }

  string(): string {
    return this.buffer.toString(undefined, this.advance(this.uint32()), this.at);
  }

  /** Reads the length of a part, and returns where that ends. */
  end(): number {
    const end = this.uint32() + this.at;
    if (end > this.buffer.length) throw new Error("the message ends too soon");
    return end;
  }

  /** Whether the part that ends at `end` has more. */
  before(end: number): boolean {
    if (this.at > end) throw new Error("a field reaches past its message");
    return this.at < end;
  }

  /** Passes over a field that this version does not know. */
  skip(tag: number): void {
    const wireType = tag < 8 ? undefined : tag & 7;
    if (wireType === WIRE_TYPE.varint) this.uint32();
    else if (wireType === WIRE_TYPE.fixed64) this.advance(8);
    else if (wireType === WIRE_TYPE.delimited) this.at = this.end();
    else if (wireType === WIRE_TYPE.fixed32) this.advance(4);
    else throw new Error(`${tag} is not the tag of a field`);
  }

  /** Returns where it was. */
  private advance(bytes: number): number {
    const start = this.at;
    if ((this.at += bytes) > this.buffer.length) throw new Error("the message ends too soon");
    return start;
  }
}
