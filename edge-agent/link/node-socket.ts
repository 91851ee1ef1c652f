import type { Duplex } from "node:stream";
import type * as Ws from "ws";
import { dial, isOtherProtocol } from "../../client/connection/dial.ts";
import { ProxyAnswer } from "../../client/connection/proxy-answers.ts";
import { withOwnCertificate } from "../../client/endpoint/tls.ts";
import { messageOf } from "../../core/errors.ts";
import { socketFrame, takeWholeMessages } from "../../core/link/socket-shortcut.ts";
import { HandshakeFailed, TransportBlocked } from "./link-errors.ts";
import type { OpenSocket, Socket } from "./socket-link.ts";

/** Half of the time that a new stream has, so that `auto` can still try HTTP/2. */
const HANDSHAKE_WAIT_MS = 5000;

/** Sockets with frames to write. All are written in one turn, after the handlers of this one have run. */
const unflushed: NodeSocket[] = [];

function flushAll(): void {
  for (const socket of unflushed.splice(0)) socket.flush();
}

/** A WebSocket whose messages of one turn cost one write. */
class NodeSocket implements Socket {
  readonly addEventListener: Socket["addEventListener"];
  private queued: Uint8Array[] | undefined;

  constructor(
    private readonly ws: typeof Ws,
    private readonly socket: Ws.WebSocket,
    private readonly beneath: Duplex,
  ) {
    this.addEventListener = socket.addEventListener.bind(socket);
  }

  send(message: Uint8Array): void {
    const frame = socketFrame(this.ws, message, "client", "binary");
    if (this.queued) return void this.queued.push(frame);
    this.queued = [frame];
    if (unflushed.push(this) === 1) setImmediate(flushAll);
  }

  flush(): void {
    const frames = this.queued!;
    this.queued = undefined;
    if (this.socket.readyState === this.socket.OPEN)
      this.beneath.write(frames.length === 1 ? frames[0] : Buffer.concat(frames));
  }

  close(): void {
    this.socket.terminate();
  }
}

/** Opens a WebSocket with the package `ws`. */
export const openNodeSocket: OpenSocket = async (url, protocols, route, watcher) => {
  const httpUrl = url.replace(/^ws/, "http");
  const explained = (error: unknown): unknown =>
    isOtherProtocol(error) || String((error as { code?: unknown }).code).startsWith("HPE_")
      ? new TransportBlocked("it takes no WebSocket")
      : withOwnCertificate(error, httpUrl, route.tls);
  const ws = await import("ws");
  const beneath: Duplex = await dial(httpUrl, route, ["http/1.1"], watcher.signal).catch((error: unknown) => {
    throw explained(error);
  });
  const options = { perMessageDeflate: false, createConnection: () => beneath };
  const socket = new ws.WebSocket(url, protocols, options);
  const giveUp = (): void => watcher.onFailure(new HandshakeFailed("the WebSocket's handshake got no answer"));
  let timer = route.transport === "websocket" ? undefined : setTimeout(giveUp, HANDSHAKE_WAIT_MS);
  let hasOpened = false;
  socket.on("unexpected-response", (_request, { statusCode }) => watcher.onFailure(new ProxyAnswer(statusCode!)));
  socket.on("error", (error) => {
    clearTimeout(timer);
    const cause = explained(error);
    watcher.onFailure(cause === error && !hasOpened ? new HandshakeFailed(messageOf(error)) : cause);
  });
  socket.on("open", () => {
    clearTimeout(timer);
    timer = undefined;
    hasOpened = true;
    takeWholeMessages(beneath, "client", watcher);
  });
  return new NodeSocket(ws, socket, beneath);
};
