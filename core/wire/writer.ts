const FIRST_SIZE = 16 * 1024;
/** A buffer that grew past this for one message is not kept for the next. */
const KEPT_SIZE = 1024 * 1024;
/** Up to here a loop is quicker than a call into the runtime, and the length fits one byte. */
const SHORT_TEXT = 40;

const varintSize = (value: number): number => (value < 128 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7));

/** Writes protobuf values into one buffer that it uses again and again. */
export class Writer {
  private buffer = Buffer.allocUnsafeSlow(FIRST_SIZE);
  private at = 0;

  /** Begins a message, after `spare` bytes that the caller will fill. */
  reset(spare: number): void {
    this.at = spare;
  }

  finish(): Uint8Array {
    const written = Buffer.allocUnsafe(this.at);
    this.buffer.copy(written, 0, 0, this.at);
    if (this.buffer.length > KEPT_SIZE) this.buffer = Buffer.allocUnsafeSlow(FIRST_SIZE);
    return written;
  }

  uint32(value: number): void {
    if (value >>> 0 !== value) throw new RangeError(`${value} is not an unsigned 32-bit integer`);
    this.reserve(5);
    this.at = this.varintAt(this.at, value);
  }

  bool(value: boolean): void {
    this.uint32(value ? 1 : 0);
  }

  double(value: number): void {
    this.reserve(8);
    this.at = this.buffer.writeDoubleLE(value, this.at);
  }

  bytes(value: Uint8Array): void {
    this.uint32(value.length);
    this.raw(value);
  }

  raw(value: Uint8Array): void {
    this.reserve(value.length);
    this.buffer.set(value, this.at);
    this.at += value.length;
  }

  string(value: string): void {
    if (value.length <= SHORT_TEXT && this.ascii(value)) return;
    const length = Buffer.byteLength(value);
    this.uint32(length);
    this.reserve(length);
    this.at += this.buffer.write(value, this.at, length);
  }

  /** Begins a part whose length comes before it. Pass the result to `close`. */
  open(): number {
    this.reserve(1);
    return ++this.at;
  }

  close(start: number): void {
    const length = this.at - start;
    const extra = varintSize(length) - 1;
    if (extra > 0) {
      this.reserve(extra);
      this.buffer.copyWithin(start + extra, start, this.at);
      this.at += extra;
    }
    this.varintAt(start - 1, length);
  }

  private ascii(value: string): boolean {
    this.reserve(1 + value.length);
    const { buffer } = this;
    let { at } = this;
    buffer[at++] = value.length;
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      if (code > 127) return false;
      buffer[at++] = code;
    }
    this.at = at;
    return true;
  }

  private varintAt(start: number, value: number): number {
    let at = start;
    let rest = value;
    for (; rest > 127; rest >>>= 7) this.buffer[at++] = rest | 128;
    this.buffer[at] = rest;
    return at + 1;
  }

  private reserve(bytes: number): void {
    if (this.at + bytes <= this.buffer.length) return;
    const grown = Buffer.allocUnsafeSlow(2 * (this.at + bytes));
    this.buffer.copy(grown, 0, 0, this.at);
    this.buffer = grown;
  }
}
