import { createServer as createHttp1Server, type IncomingMessage, type ServerResponse } from "node:http";
import {
  createServer as createHttp2Server,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Duplex } from "node:stream";
import type { Logger } from "pino";
import type { Settings } from "../settings.ts";
import { openPort, type Peer, type Port } from "./port.ts";
import type { Allowance } from "../../core/allowance.ts";
import { resetAllowance } from "../../core/resets.ts";
import { UNBUFFERED } from "../../core/rpc.ts";
import { systemClock } from "../../core/clock.ts";

export type HttpRequest = IncomingMessage | Http2ServerRequest;
export type HttpResponse = ServerResponse | Http2ServerResponse;

export interface Receivers {
  http1(request: IncomingMessage, response: ServerResponse, peer: Peer): void;
  http2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, peer: Peer): void;
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, peer: Peer): void;
}

/** Room for a few of the largest results on one connection, in megabytes. */
const SESSION_MEMORY = 256;
/** Longer than proxies keep an idle connection, so that none sends a call into one that is closing. */
const KEEP_ALIVE_MS = 75_000;

/** More than our own client makes, and fewer than Node allows. */
const RESETS_BEFORE_CLOSING = 950;

const ignore = (): void => {};

/** Serves HTTP/1.1 and HTTP/2 on one port. Draining it also asks clients to open no more streams. */
export async function listen(settings: Settings, portNumber: number, receivers: Receivers, log: Logger): Promise<Port> {
  const sessions = new Map<ServerHttp2Session, Peer>();
  const http1 = createHttp1Server({ keepAliveTimeout: KEEP_ALIVE_MS }, (request, response) =>
    receivers.http1(request, response.setHeader(...UNBUFFERED), port.peerOf(request.socket)),
  );
  http1.on("upgrade", (request, socket, head) => receivers.upgrade(request, socket, head, port.peerOf(request.socket)));
  const resets = new WeakMap<ServerHttp2Session, Allowance>();
  // A connection that is closing is not cut for its resets. Its open calls end in peace, and new ones go to another.
  const countReset = (session: ServerHttp2Session): void => {
    if (!resets.has(session)) resets.set(session, resetAllowance(systemClock, RESETS_BEFORE_CLOSING));
    if (!resets.get(session)!.take()) session.close();
  };
  const http2 = createHttp2Server({ maxSessionMemory: SESSION_MEMORY });
  http2.on("stream", (stream, headers) => {
    const session = stream.session as ServerHttp2Session;
    stream.on("error", ignore).on("aborted", () => countReset(session));
    const peer = sessions.get(session);
    if (peer) receivers.http2(stream, headers, peer);
  });
  http2.on("session", (session) => {
    sessions.set(session, port.peerOf(session.socket));
    session.on("close", () => sessions.delete(session));
    if (settings.connectionAge === undefined) return;
    // Its open streams go on. Devices are asked to move by their own protocol.
    session.on(
      "close",
      systemClock.after(settings.connectionAge * (1 + Math.random() / 2), () => session.close()),
    );
  });
  const port = await openPort(settings, portNumber, { http1, http2 }, log);
  return {
    ...port,
    drain() {
      port.drain();
      for (const session of sessions.keys()) session.close();
    },
  };
}
