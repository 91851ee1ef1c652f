import { createServer as createHttp1Server, type IncomingMessage, type ServerResponse } from "node:http";
import {
  createServer as createHttp2Server,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import { type AddressInfo, createServer, isIPv6, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { FleetError, messageOf } from "../../core/errors.ts";

export type HttpRequest = IncomingMessage | Http2ServerRequest;
export type HttpResponse = ServerResponse | Http2ServerResponse;

export interface Receivers {
  http1(request: IncomingMessage, response: ServerResponse): void;
  http2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

export interface Listener {
  readonly url: string;
  /** Takes no more connections, and asks clients to open no more streams. Open streams go on. */
  drain(): void;
  /** Cuts every connection. */
  close(): void;
}

const HTTP2_PREFACE = "PRI";
const FIRST_BYTES_TIMEOUT_MS = 10_000;
/** Enough for a whole fleet that dials at once. The system may cap it lower. */
const BACKLOG = 65_535;
/** Room for a few of the largest results on one connection, in megabytes. */
const SESSION_MEMORY = 256;

const ignore = (): void => {};

function cannotListen(error: unknown, host: string, port: number): FleetError {
  return (error as NodeJS.ErrnoException).code === "EADDRINUSE"
    ? new FleetError("conflict", `Port ${port} on ${host} is in use. Stop what uses it, or choose another with --port.`)
    : new FleetError("invalid_argument", `Cannot listen on ${host}, port ${port}: ${messageOf(error)}.`);
}

/** Serves HTTP/1.1 and HTTP/2 on one port, told apart by the first bytes of each connection. */
export async function listen(host: string, port: number, receivers: Receivers): Promise<Listener> {
  const sockets = new Set<Socket>();
  const sessions = new Set<ServerHttp2Session>();
  const http1 = createHttp1Server((request, response) => receivers.http1(request, response));
  http1.on("upgrade", (request, socket, head) => receivers.upgrade(request, socket, head));
  const http2 = createHttp2Server({ maxSessionMemory: SESSION_MEMORY });
  http2.on("stream", (stream, headers) => {
    stream.on("error", ignore);
    receivers.http2(stream, headers);
  });
  http2.on("session", (session) => {
    sessions.add(session);
    session.on("close", () => sessions.delete(session));
  });

  const sniff = (socket: Socket): void => {
    const first = socket.read(HTTP2_PREFACE.length) as Buffer | null;
    if (!first) {
      socket.once("readable", () => sniff(socket));
      return;
    }
    socket.setTimeout(0);
    socket.unshift(first);
    (first.toString("latin1") === HTTP2_PREFACE ? http2 : http1).emit("connection", socket);
  };
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", ignore).on("close", () => sockets.delete(socket));
    socket.setTimeout(FIRST_BYTES_TIMEOUT_MS, () => socket.destroy());
    sniff(socket);
  });

  await new Promise<void>((resolve, reject) => {
    server.on("error", (error) => reject(cannotListen(error, host, port)));
    server.listen({ host, port, backlog: BACKLOG }, resolve);
  });
  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    drain() {
      server.close();
      for (const session of sessions) session.close();
    },
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
