import { type AddressInfo, createServer, type Socket } from "node:net";
import type { Logger } from "pino";
import { isLoopback } from "../../core/addresses.ts";
import { Changes } from "../../core/changes.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import { bindingFor, hostInUrl } from "./addresses.ts";
import { type Servers, tlsAcceptor } from "./tls-acceptor.ts";

/** The other end of one connection. It is dropped unless it shows a valid token in time, or watches our health. */
export class Peer {
  /** It speaks cleartext where it may not. Its requests are read only to tell it so. */
  needsTls = false;
  /** Its open streams that hold the connection without a token. */
  watches = 0;
  /** Told each time that only those streams have saved the connection. */
  readonly overdue = new Changes();
  private dropping: NodeJS.Timeout | undefined;

  constructor(
    readonly address: string,
    limit?: { afterMs: number; drop(): void },
  ) {
    if (!limit) return;
    this.dropping = setTimeout(() => {
      if (this.watches === 0) return limit.drop();
      this.dropping?.refresh();
      this.overdue.notify();
    }, limit.afterMs).unref();
  }

  get kept(): boolean {
    return this.dropping === undefined;
  }

  /** It has shown a valid token, so it may stay. */
  keep(): void {
    clearTimeout(this.dropping);
    this.dropping = undefined;
  }
}

export interface Port {
  readonly url: string;
  peerOf(socket: Socket): Peer;
  /** Takes no more connections. */
  drain(): void;
  /** Cuts every connection. */
  close(): void;
}

const HTTP2_PREFACE = "PRI";
const TLS_HANDSHAKE = 0x16;
/** Enough for a whole fleet that dials at once. The system may cap it lower. */
const BACKLOG = 65_535;

const ignore = (): void => {};
const endsOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

function cannotListen(error: unknown, host: string, port: number): FleetError {
  return (error as NodeJS.ErrnoException).code === "EADDRINUSE"
    ? new FleetError("conflict", `Port ${port} on ${host} is in use. Stop what uses it, or choose another with --port.`)
    : new FleetError("invalid_argument", `Cannot listen on ${host}, port ${port}: ${messageOf(error)}.`);
}

/** Listens, and hands each connection to its server: TLS, HTTP/1.1 and HTTP/2 are told apart by their first bytes. */
export async function openPort(settings: Settings, port: number, servers: Servers, log: Logger): Promise<Port> {
  const { host, insecure, tlsClientCa, authTimeout } = settings;
  const tls = tlsAcceptor(settings, servers, log);
  if (!tls && !insecure && !isLoopback(host)) {
    const advice = "Give --tls-cert and --tls-key, or allow it with --insecure.";
    throw new FleetError("invalid_argument", `On ${host}, tokens would cross the network in cleartext. ${advice}`);
  }
  const sockets = new Set<Socket>();
  const peers = new Map<string, Peer>();

  const sniff = (socket: Socket, peer: Peer): void => {
    const first = socket.read(HTTP2_PREFACE.length) as Buffer | null;
    if (!first) return void socket.once("readable", () => sniff(socket, peer));
    socket.unshift(first);
    if (tls && first[0] === TLS_HANDSHAKE) return tls(socket);
    peer.needsTls = tlsClientCa !== undefined || !(insecure || isLoopback(peer.address));
    ((first.toString("latin1") === HTTP2_PREFACE && servers.http2) || servers.http1).emit("connection", socket);
  };
  const server = createServer({ noDelay: true }, (socket) => {
    const ends = endsOf(socket);
    const peer = new Peer(socket.remoteAddress ?? "", { afterMs: authTimeout, drop: () => socket.destroy() });
    sockets.add(socket);
    peers.set(ends, peer);
    socket.on("error", ignore).on("close", () => {
      peer.keep();
      sockets.delete(socket);
      if (peers.get(ends) === peer) peers.delete(ends);
    });
    sniff(socket, peer);
  });

  await new Promise<void>((resolve, reject) => {
    server.on("error", (error) => reject(cannotListen(error, host, port)));
    server.listen({ host: bindingFor(host), port, backlog: BACKLOG }, resolve);
  });
  // An HTTP server enforces its time limits only once it has heard this.
  servers.http1.emit("listening");
  const gone = Object.assign(new Peer(""), { needsTls: true });
  const bound = server.address() as AddressInfo;
  return {
    url: `${tls ? "https" : "http"}://${hostInUrl(host === "::" ? bound.address : host)}:${bound.port}`,
    peerOf: (socket) => peers.get(endsOf(socket)) ?? gone,
    drain: () => void server.close(),
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
