// The handshake of a WebSocket, and how one is refused.
import { type IncomingMessage, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { codeToHttpStatus } from "@connectrpc/connect/protocol-connect";
import { type WebSocket, WebSocketServer } from "ws";
import type { FleetError } from "../../core/errors.ts";
import { LOST_UPGRADE, SOCKET_PROTOCOLS, SOCKET_REFUSAL, SOCKET_TOKEN } from "../../core/rpc.ts";
import { toConnectError } from "../../core/wire-errors.ts";
import type { HttpRequest, HttpResponse } from "./listener.ts";

export interface Upgrade {
  readonly request: IncomingMessage;
  readonly socket: Duplex;
  readonly head: Buffer;
}

const LONGEST_CLOSE_REASON = 123;

function offeredToken({ headers }: IncomingMessage): string | undefined {
  const protocols = headers["sec-websocket-protocol"]?.split(",").map((protocol) => protocol.trim());
  const encoded = protocols?.find((protocol) => protocol.startsWith(SOCKET_TOKEN))?.slice(SOCKET_TOKEN.length);
  return encoded && Buffer.from(encoded, "base64url").toString();
}

export function authorizationOf(request: IncomingMessage): string | undefined {
  const token = offeredToken(request);
  return token === undefined ? request.headers.authorization : `Bearer ${token}`;
}

/** Gives a function that completes handshakes. A longer message than `maxPayload` ends its socket. */
export function socketOpener(maxPayload: number): (upgrade: Upgrade, onOpen: (socket: WebSocket) => void) => void {
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload,
    handleProtocols: (offered) => Object.values(SOCKET_PROTOCOLS).find((protocol) => offered.has(protocol)) ?? false,
  });
  return ({ request, socket, head }, onOpen) => server.handleUpgrade(request, socket, head, onOpen);
}

const openToRefuse = socketOpener(1);

export function refuseUpgrade(upgrade: Upgrade, refusal: FleetError): void {
  const { request, socket } = upgrade;
  const status = codeToHttpStatus(toConnectError(refusal).code);
  socket.once("finish", () => socket.destroy());
  if (offeredToken(request) === undefined) {
    socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\n\r\n${refusal.message}\n`);
    return;
  }
  openToRefuse(upgrade, (opened) => {
    const reason = refusal.message.replace(/[^ -~]/g, "?").slice(0, LONGEST_CLOSE_REASON);
    opened.on("error", () => {}).close(SOCKET_REFUSAL + status, reason);
    socket.end();
  });
}

/** For a WebSocket's handshake that has come as an ordinary request. */
export function refuseLostUpgrade(_request: HttpRequest, response: HttpResponse): void {
  response.statusCode = 426;
  response.setHeader("content-type", "text/plain");
  response.end(`${LOST_UPGRADE}\n`);
}
