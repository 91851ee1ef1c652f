// The least of a WebSocket client that a device needs. The devices share the machine with what is measured, so this
// reads into one buffer for the whole process, and has no streams and no HTTP parser.
import { randomBytes } from "node:crypto";
import { connect, type Socket } from "node:net";
import { SOCKET_PROTOCOLS } from "../../../core/rpc.ts";

const READ_BUFFER = Buffer.alloc(64 * 1024);
const MASK = randomBytes(4);
const FINAL_BINARY_FRAME = 0x82;
const MASKED = 0x80;
/** In the place of a length, it says that the length is in the next two bytes. No message here needs more. */
const LONG = 126;

export interface Route {
  url: URL;
  token: string;
  localAddress: string;
}

export interface SocketListener {
  onOpen(): void;
  /** The bytes are valid only until this returns. */
  onMessage(message: Buffer): void;
  onClose(): void;
}

export class LeanSocket {
  private readonly socket: Socket;
  private upgraded = false;
  private unread: Buffer | undefined;

  constructor(
    { url, token, localAddress }: Route,
    private readonly listener: SocketListener,
  ) {
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.read(READ_BUFFER.subarray(0, length)) };
    this.socket = connect({ host: url.hostname, port: Number(url.port), localAddress, noDelay: true, onread });
    this.socket.on("error", () => {}).on("close", () => listener.onClose());
    const request = [
      "GET /fleetcall.v1.DeviceService/Attach HTTP/1.1",
      `host: ${url.host}`,
      `authorization: Bearer ${token}`,
      "connection: upgrade",
      "upgrade: websocket",
      "sec-websocket-version: 13",
      `sec-websocket-key: ${randomBytes(16).toString("base64")}`,
      `sec-websocket-protocol: ${SOCKET_PROTOCOLS.binary}`,
    ];
    this.socket.write(`${request.join("\r\n")}\r\n\r\n`);
  }

  send(message: Uint8Array): void {
    const { length } = message;
    const start = length < LONG ? 6 : 8;
    const frame = Buffer.allocUnsafe(start + length);
    frame[0] = FINAL_BINARY_FRAME;
    frame[1] = MASKED | Math.min(length, LONG);
    if (length >= LONG) frame.writeUInt16BE(length, 2);
    frame.set(MASK, start - 4);
    for (let at = 0; at < length; at++) frame[start + at] = message[at] ^ MASK[at % 4];
    this.socket.write(frame);
  }

  cut(): void {
    this.socket.destroy();
  }

  private read(chunk: Buffer): boolean {
    const bytes = this.unread ? Buffer.concat([this.unread, chunk]) : chunk;
    let at = 0;
    while (at < bytes.length && !this.socket.destroyed) {
      const end = this.upgraded ? this.readFrame(bytes, at) : this.readHandshake(bytes);
      if (end === undefined) break;
      at = end;
    }
    this.unread = at < bytes.length ? Buffer.from(bytes.subarray(at)) : undefined;
    return true;
  }

  /** Returns where it ends, if it is whole. */
  private readHandshake(bytes: Buffer): number | undefined {
    const end = bytes.indexOf("\r\n\r\n");
    if (end < 0) return undefined;
    this.upgraded = bytes.toString("latin1", 0, end).startsWith("HTTP/1.1 101");
    if (this.upgraded) this.listener.onOpen();
    else this.cut();
    return end + 4;
  }

  /** Returns where it ends, if it is whole. The only other kind of frame that a dispatcher sends is a close. */
  private readFrame(bytes: Buffer, at: number): number | undefined {
    const isLong = bytes[at + 1] === LONG;
    const start = at + (isLong ? 4 : 2);
    if (start > bytes.length) return undefined;
    const end = start + (isLong ? bytes.readUInt16BE(at + 2) : bytes[at + 1]);
    if (end > bytes.length) return undefined;
    if (bytes[at] === FINAL_BINARY_FRAME) this.listener.onMessage(bytes.subarray(start, end));
    else this.cut();
    return end;
  }
}
