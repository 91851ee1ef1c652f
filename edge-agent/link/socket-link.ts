import { FleetError } from "../../core/errors.ts";
import { SOCKET_PROTOCOLS, SOCKET_REFUSAL, SOCKET_TOKEN } from "../../core/rpc.ts";
import { decode, encode } from "../../core/wire.ts";
import { AttachRequestSchema, AttachResponseSchema } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { ATTACH_PATH, type Link, type LinkListener, type OpenLink, type OutgoingFrame } from "./link.ts";
import { noConnection, REFUSALS } from "./link-errors.ts";
import { toBase64Url } from "../../core/access/secrets.ts";
import type { Trust } from "../../core/trust.ts";

/** What the WebSocket of a browser and that of the package `ws` have in common. */
export interface Socket {
  addEventListener(type: "open", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "error", listener: (event: { error?: unknown }) => void): void;
  addEventListener(type: "close", listener: (event: { code: number; reason: string }) => void): void;
  send(message: Uint8Array): void;
  close(): void;
  terminate?(): void;
}

const END_OF_SIDE = new Uint8Array(0);

class SocketLink implements Link {
  /** What was sent before the socket opened. */
  private early: Uint8Array[] | undefined = [];
  private state: "open" | "ending" | "closed" = "open";

  constructor(
    private readonly socket: Socket,
    private readonly url: string,
    private readonly listener: LinkListener,
  ) {
    socket.addEventListener("open", () => {
      for (const message of this.early!) socket.send(message);
      this.early = undefined;
    });
    socket.addEventListener("message", ({ data }) => this.receive(data as Uint8Array | ArrayBuffer));
    socket.addEventListener("error", ({ error }) => this.close(noConnection(url, error ?? "the WebSocket failed")));
    socket.addEventListener("close", ({ code, reason }) => {
      const refusal = REFUSALS.get(code - SOCKET_REFUSAL);
      this.close(refusal ? new FleetError(refusal, reason) : noConnection(url, reason || "the connection closed"));
    });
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
    if (this.socket.terminate) this.socket.terminate();
    else this.socket.close();
  }

  private write(message: Uint8Array): void {
    if (this.state !== "open") return;
    if (this.early) this.early.push(message);
    else this.socket.send(message);
  }

  private receive(data: Uint8Array | ArrayBuffer): void {
    if (this.state === "closed") return;
    try {
      this.listener.onFrame(decode(AttachResponseSchema, ArrayBuffer.isView(data) ? data : new Uint8Array(data)).frame);
    } catch (cause) {
      this.close(noConnection(this.url, cause));
    }
  }

  private close(error: FleetError): void {
    if (this.state === "closed") return;
    this.destroy();
    this.listener.onClose(error);
  }
}

/** The same frames on a WebSocket, one to a message. `open` must give a socket whose messages are bytes. */
export function socketLinks(open: (url: string, protocols: string[], tls?: Trust) => Socket): OpenLink {
  return (url, token, listener, tls) => {
    const protocols = [SOCKET_PROTOCOLS.binary, SOCKET_TOKEN + toBase64Url(token)];
    return new SocketLink(open(url.replace(/^http/, "ws") + ATTACH_PATH, protocols, tls), url, listener);
  };
}
