import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { checkFrameLength, PREFIX_BYTES } from "../../../core/frames.ts";
import { SOCKET_PROTOCOLS } from "../../../core/rpc.ts";
import { type Encoding, type Link, type LinkReader, type Outgoing, readFrame, unreadable } from "./link.ts";

const NORMAL_CLOSE = 1000;
const SEND_OPTIONS = { binary: { binary: true }, json: { binary: false } };

class SocketLink implements Link {
  constructor(
    private readonly socket: WebSocket,
    readonly encoding: Encoding,
  ) {}

  get writable(): boolean {
    return this.socket.readyState === this.socket.OPEN;
  }

  get backlogBytes(): number {
    return this.socket.bufferedAmount;
  }

  send(outgoing: Outgoing): boolean {
    const { socket, encoding } = this;
    if (!this.writable) return false;
    socket.send(outgoing.framed(encoding).subarray(PREFIX_BYTES), SEND_OPTIONS[encoding]);
    return true;
  }

  end(): void {
    this.socket.close(NORMAL_CLOSE);
  }

  cut(): void {
    this.socket.terminate();
  }
}

/** Serves the frames of `DeviceService.Attach` on a WebSocket, one to a message. An empty message ends the device's side. */
export function serveSocketLink(socket: WebSocket, beneath: Duplex, readerFor: (link: Link) => LinkReader): void {
  const encoding = socket.protocol === SOCKET_PROTOCOLS.json ? "json" : "binary";
  const reader = readerFor(new SocketLink(socket, encoding));
  const onEnd = (): void => reader.closed();
  beneath.on("data", (chunk: Buffer) => reader.heard(chunk.length));
  socket.on("close", onEnd).on("error", onEnd);
  socket.on("message", (message: Buffer) => {
    if (message.length === 0) return onEnd();
    try {
      checkFrameLength(message.length, reader.maxFrameBytes);
      reader.receive(readFrame(message, encoding), message.length);
    } catch (error) {
      reader.fail(unreadable(error));
    }
  });
}
