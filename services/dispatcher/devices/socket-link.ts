import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { checkFrameLength } from "../../../core/frames.ts";
import { type ShortcutListener, takeWholeMessages } from "../../../core/link/socket-shortcut.ts";
import { SOCKET_PROTOCOLS } from "../../../core/rpc.ts";
import { type Encoding, type Link, type LinkReader, type Outgoing, readFrame, unreadable } from "./link.ts";

const NORMAL_CLOSE = 1000;

/** The present turn of the event loop, and the sockets that hold frames back until its end. */
const turn = { number: 0, willEnd: false, corked: [] as Duplex[] };

function endTurn(): void {
  turn.number++;
  turn.willEnd = false;
  for (const socket of turn.corked.splice(0)) socket.uncork();
}

class SocketLink implements Link, ShortcutListener {
  readonly encoding: Encoding;
  readonly reader: LinkReader;
  private writtenInTurn = -1;

  constructor(
    private readonly socket: WebSocket,
    private readonly beneath: Duplex,
    readerFor: (link: Link) => LinkReader,
  ) {
    this.encoding = socket.protocol === SOCKET_PROTOCOLS.json ? "json" : "binary";
    this.reader = readerFor(this);
  }

  get writable(): boolean {
    return this.socket.readyState === this.socket.OPEN;
  }

  get backlogBytes(): number {
    return this.beneath.writableLength;
  }

  /** A turn's first frame is written at once, so that a broadcast starts to arrive early. The others share one write. */
  send(outgoing: Outgoing): boolean {
    const { beneath } = this;
    if (!this.writable) return false;
    if (this.writtenInTurn === turn.number && !beneath.writableCorked) {
      beneath.cork();
      turn.corked.push(beneath);
    }
    if (!turn.willEnd) setImmediate(endTurn);
    turn.willEnd = true;
    this.writtenInTurn = turn.number;
    beneath.write(outgoing.socketFrame(this.encoding));
    return true;
  }

  end(): void {
    this.beneath.uncork();
    this.socket.close(NORMAL_CLOSE);
  }

  cut(): void {
    this.socket.terminate();
  }

  onBytes(count: number): void {
    this.reader.heard(count);
  }

  onMessage(message: Buffer): void {
    const { reader } = this;
    if (message.length === 0) return reader.closed();
    try {
      checkFrameLength(message.length, reader.maxFrameBytes);
      reader.receive(readFrame(message, this.encoding), message.length);
    } catch (error) {
      reader.fail(unreadable(error));
    }
  }
}

/** Serves the frames of `DeviceService.Attach` on a WebSocket, one to a message. An empty message ends the device's side. */
export function serveSocketLink(socket: WebSocket, beneath: Duplex, readerFor: (link: Link) => LinkReader): void {
  const link = new SocketLink(socket, beneath, readerFor);
  const onEnd = (): void => link.reader.closed();
  socket.on("close", onEnd).on("error", onEnd);
  socket.on("message", (message: Buffer) => link.onMessage(message));
  takeWholeMessages(beneath, "server", link);
}
