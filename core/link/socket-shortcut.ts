// The package `ws` runs each WebSocket: its handshake, control frames, fragments, limits and errors. Nearly all
// traffic is small binary messages that arrive whole. Those go round it, and round the socket's readable stream.

/** The first byte of a frame that holds a whole binary message. */
const WHOLE_BINARY = 0x82;
const FINAL = 0x80;
const MASKED = 0x80;
const MASK_BYTES = 4;
const CLOSE = 0x88;
/** In place of a length, these say that it follows in 2 or in 8 bytes. */
const LENGTH_FOLLOWS = { short: 126, long: 127 };

const OPCODES = { text: 1, binary: 2 };

/** A client masks its frames, and a server does not. */
type Role = "client" | "server";

/** The part of a `net.Socket` through which its bytes arrive. */
export interface Inlet {
  readonly readableLength: number;
  push(chunk: Buffer | null): boolean;
}

export interface ShortcutListener {
  /** Some bytes have come, though maybe not a whole message. */
  onBytes(count: number): void;
  onMessage(message: Buffer): void;
}

/** The class `Sender`, which `ws` exports and its type declarations leave out. */
interface Framer {
  frame(data: Uint8Array, options: { fin: true; opcode: number; mask: boolean; readOnly: true }): Uint8Array[];
}

/** A message as one frame, ready to be written to the socket beneath a WebSocket. `ws` is that package's module. */
export function socketFrame(ws: object, message: Uint8Array, role: Role, kind: keyof typeof OPCODES): Uint8Array {
  const options = { fin: true, opcode: OPCODES[kind], mask: role === "client", readOnly: true } as const;
  const pieces = (ws as { Sender: Framer }).Sender.frame(message, options);
  return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
}

/**
 * Gives the listener the binary messages of up to 64 KB that arrive whole. All other bytes go on to `ws`, in order.
 * Call it as the WebSocket opens.
 */
export function takeWholeMessages(socket: Inlet, role: Role, listener: ShortcutListener): void {
  const pushOn = socket.push.bind(socket);
  const maskBytes = role === "server" ? MASK_BYTES : 0;
  /** How many more bytes belong to `ws`. Where the next frame's start is not known, all of them do. */
  let owedBytes = socket.readableLength > 0 ? Infinity : 0;

  socket.push = (chunk) => {
    if (chunk === null) return pushOn(null);
    listener.onBytes(chunk.length);
    let wantsMore = true;
    for (let at = 0; at < chunk.length;) {
      if (owedBytes === 0) {
        const length = payloadLength(chunk, at);
        const start = at + headerLength(chunk, at);
        const end = start + length;
        const isPlain = chunk[at] === WHOLE_BINARY && length <= 0xffff && maskLength(chunk, at) === maskBytes;
        // A message must not overtake those that `ws` has yet to read.
        if (isPlain && end <= chunk.length && socket.readableLength === 0) {
          if (maskBytes > 0) unmask(chunk, start, end);
          listener.onMessage(chunk.subarray(start, end));
          at = end;
          continue;
        }
        owedBytes = chunk[at]! & FINAL && chunk[at] !== CLOSE ? end - at : Infinity;
      }
      const count = Math.min(owedBytes, chunk.length - at);
      owedBytes -= count;
      wantsMore = pushOn(chunk.subarray(at, (at += count)));
    }
    return wantsMore;
  };
}

const maskLength = (chunk: Buffer, at: number): number => (chunk[at + 1]! & MASKED ? MASK_BYTES : 0);

function headerLength(chunk: Buffer, at: number): number {
  const code = chunk[at + 1]! & ~MASKED;
  return (code === LENGTH_FOLLOWS.long ? 10 : code === LENGTH_FOLLOWS.short ? 4 : 2) + maskLength(chunk, at);
}

/** Infinity if the chunk ends within the header. */
function payloadLength(chunk: Buffer, at: number): number {
  if (at + headerLength(chunk, at) > chunk.length) return Infinity;
  const code = chunk[at + 1]! & ~MASKED;
  if (code === LENGTH_FOLLOWS.long) return chunk.readUInt32BE(at + 2) * 2 ** 32 + chunk.readUInt32BE(at + 6);
  return code === LENGTH_FOLLOWS.short ? chunk.readUInt16BE(at + 2) : code;
}

/** The mask is the four bytes before the payload. */
function unmask(chunk: Buffer, start: number, end: number): void {
  for (let at = start; at < end; at++) chunk[at]! ^= chunk[start - MASK_BYTES + ((at - start) & 3)]!;
}
