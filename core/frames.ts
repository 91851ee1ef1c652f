import { FleetError } from "./errors.ts";

/** The flag byte and the length that gRPC and Connect put before each message of a stream. */
export const PREFIX_BYTES = 5;

/** The flag of the frame with which the Connect protocol ends a stream. It holds JSON. */
export const END_OF_STREAM = 0b10;

/** Fills in the prefix of a message that has room for it. */
export function writePrefix(framed: Uint8Array, flags = 0): Uint8Array {
  const length = framed.length - PREFIX_BYTES;
  framed[0] = flags;
  for (let at = 1; at < PREFIX_BYTES; at++) framed[at] = length >>> (8 * (PREFIX_BYTES - 1 - at));
  return framed;
}

/** Puts the prefix before a message. */
export function frame(message: Uint8Array, flags = 0): Uint8Array {
  const framed = new Uint8Array(PREFIX_BYTES + message.length);
  framed.set(message, PREFIX_BYTES);
  return writePrefix(framed, flags);
}

export function checkFrameLength(length: number, maxBytes: number): number {
  if (length <= maxBytes) return length;
  throw new FleetError("limit_exceeded", `The limit for a frame is ${maxBytes} bytes, and this has ${length}.`);
}

export function joined(chunks: readonly Uint8Array[], length: number): Uint8Array {
  const whole = new Uint8Array(length);
  let at = 0;
  for (const chunk of chunks) {
    whole.set(chunk, at);
    at += chunk.length;
  }
  return whole;
}

/** Cuts a stream of bytes into messages, however they were split on the way. */
export class FrameReader {
  private held: Uint8Array[] = [];
  private heldBytes = 0;
  private needed = PREFIX_BYTES;

  constructor(
    /** A longer message is refused on its prefix, before any of it is kept. */
    private readonly maxBytes: number,
    private readonly onMessage: (message: Uint8Array, flags: number) => void,
  ) {}

  /** The length of the message that has begun and is not whole yet, or 0. */
  get awaitedBytes(): number {
    return this.heldBytes > 0 ? this.needed : 0;
  }

  /** Throws `limit_exceeded` for a message that is too long, after which the stream is of no use. */
  push(chunk: Uint8Array): void {
    let bytes = chunk;
    if (this.heldBytes > 0) {
      this.held.push(chunk);
      this.heldBytes += chunk.length;
      if (this.heldBytes < this.needed) return;
      bytes = joined(this.held, this.heldBytes);
      this.held = [];
      this.heldBytes = 0;
    }
    for (let at = 0; at < bytes.length;) {
      this.needed = PREFIX_BYTES + (bytes.length - at < PREFIX_BYTES ? 0 : this.lengthAt(bytes, at));
      if (at + this.needed > bytes.length) {
        this.held = [bytes.subarray(at)];
        this.heldBytes = bytes.length - at;
        return;
      }
      const start = at;
      at += this.needed;
      this.onMessage(bytes.subarray(start + PREFIX_BYTES, at), bytes[start]!);
    }
  }

  private lengthAt(bytes: Uint8Array, at: number): number {
    const length = bytes[at + 1]! * 2 ** 24 + ((bytes[at + 2]! << 16) | (bytes[at + 3]! << 8) | bytes[at + 4]!);
    return checkFrameLength(length, this.maxBytes);
  }
}
