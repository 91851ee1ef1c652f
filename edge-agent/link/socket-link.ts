import { FleetError } from "../../core/errors.ts";
import { SOCKET_PROTOCOLS, SOCKET_REFUSAL, SOCKET_TOKEN } from "../../core/rpc.ts";
import { decode, encode } from "../../core/wire.ts";
import { AttachRequestSchema, AttachResponseSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import {
  ATTACH_PATH,
  type Link,
  type LinkListener,
  type LinkRoute,
  type OpenLink,
  type OutgoingFrame,
} from "./link.ts";
import { noConnection, REFUSALS } from "./link-errors.ts";
import { toBase64Url } from "../../core/access/secrets.ts";

/** What the WebSocket of a browser and that of the package `ws` have in common. */
export interface Socket {
  addEventListener(type: "open", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "error", listener: () => void): void;
  addEventListener(type: "close", listener: (event: { code: number; reason: string }) => void): void;
  send(message: Uint8Array): void;
  /** Cuts it, where the platform can. */
  close(): void;
}

/** What only some platforms can tell of a socket. */
export interface SocketWatcher {
  /** Aborts when the socket is no longer wanted. It is there until the socket has been given. */
  readonly signal: AbortSignal;
  onBytes(): void;
  /** For a message that comes without a `message` event. */
  onMessage(message: Uint8Array): void;
  onFailure(cause: unknown): void;
}

/** It must give a socket whose messages are bytes, and that has not opened yet. */
export type OpenSocket = (
  url: string,
  protocols: string[],
  route: LinkRoute,
  watcher: SocketWatcher,
) => Promise<Socket>;

const END_OF_SIDE = new Uint8Array(0);
const MESSAGE_TOO_BIG = 1009;

function closeError(url: string, code: number, reason: string): FleetError {
  if (code === MESSAGE_TOO_BIG)
    return new FleetError("limit_exceeded", `The device sent a frame that is past the limits of ${url}.`);
  const refusal = REFUSALS.get(code - SOCKET_REFUSAL);
  return refusal ? new FleetError(refusal, reason) : noConnection(url, reason || "the connection closed");
}

class SocketLink implements Link, SocketWatcher {
  /** What was sent before the socket opened. */
  private early: Uint8Array[] | undefined = [];
  private state: "open" | "ending" | "closed" = "open";
  private socket: Socket | undefined;
  private opening: AbortController | undefined = new AbortController();

  constructor(
    open: (watcher: SocketWatcher) => Promise<Socket>,
    private readonly url: string,
    private readonly listener: LinkListener,
  ) {
    open(this).then(
      (socket) => this.adopt(socket),
      (cause: unknown) => this.onFailure(cause),
    );
  }

  get signal(): AbortSignal {
    return this.opening!.signal;
  }

  send(frame: OutgoingFrame): void {
    this.write(encode(AttachRequestSchema, { frame }));
  }

  end(): void {
    this.write(END_OF_SIDE);
    if (this.state === "open") this.state = "ending";
  }

  destroy(): void {
    this.state = "closed";
    this.opening?.abort();
    this.socket?.close();
  }

  onBytes(): void {
    if (this.state !== "closed") this.listener.onBytes();
  }

  onMessage(data: Uint8Array | ArrayBuffer): void {
    if (this.state === "closed") return;
    try {
      this.listener.onFrame(decode(AttachResponseSchema, ArrayBuffer.isView(data) ? data : new Uint8Array(data)).frame);
    } catch (cause) {
      this.onFailure(cause);
    }
  }

  onFailure(cause: unknown): void {
    this.close(noConnection(this.url, cause));
  }

  private adopt(socket: Socket): void {
    const { url } = this;
    this.socket = socket;
    this.opening = undefined;
    if (this.state === "closed") return this.destroy();
    socket.addEventListener("open", () => {
      for (const message of this.early!) socket.send(message);
      this.early = undefined;
    });
    socket.addEventListener("message", ({ data }) => this.onMessage(data as Uint8Array | ArrayBuffer));
    socket.addEventListener("error", () => this.onFailure("the WebSocket failed"));
    socket.addEventListener("close", ({ code, reason }) => this.close(closeError(url, code, reason)));
  }

  private write(message: Uint8Array): void {
    if (this.state !== "open") return;
    if (this.early) this.early.push(message);
    else this.socket!.send(message);
  }

  private close(error: FleetError): void {
    if (this.state === "closed") return;
    this.destroy();
    this.listener.onClose(error);
  }
}

/** The same frames on a WebSocket, one to a message. */
export function socketLinks(open: OpenSocket): OpenLink {
  return (url, token, listener, route) => {
    const protocols = [SOCKET_PROTOCOLS.binary, SOCKET_TOKEN + toBase64Url(token)];
    const socketUrl = url.replace(/^http/, "ws") + ATTACH_PATH;
    return new SocketLink((watcher) => open(socketUrl, protocols, route, watcher), url, listener);
  };
}
