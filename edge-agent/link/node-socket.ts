import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { dial, isOtherProtocol } from "../../client/connection/dial.ts";
import { ProxyAnswer } from "../../client/connection/proxy-answers.ts";
import { withOwnCertificate } from "../../client/endpoint/tls.ts";
import { messageOf } from "../../core/errors.ts";
import { HandshakeFailed, TransportBlocked } from "./link-errors.ts";
import type { OpenSocket } from "./socket-link.ts";

/** Half of the time that a new stream has, so that `auto` can still try HTTP/2. */
const HANDSHAKE_WAIT_MS = 5000;

/** Opens a WebSocket with the package `ws`. */
export const openNodeSocket: OpenSocket = async (url, protocols, route, { onBytes, onFailure, signal }) => {
  const httpUrl = url.replace(/^ws/, "http");
  const explained = (error: unknown): unknown =>
    isOtherProtocol(error) || String((error as { code?: unknown }).code).startsWith("HPE_")
      ? new TransportBlocked("it takes no WebSocket")
      : withOwnCertificate(error, httpUrl, route.tls);
  const ws = await import("ws");
  const beneath: Duplex = await dial(httpUrl, route, ["http/1.1"], signal).catch((error: unknown) => {
    throw explained(error);
  });
  const options = { perMessageDeflate: false, createConnection: () => beneath };
  const socket: WebSocket = new ws.WebSocket(url, protocols, options);
  const giveUp = (): void => onFailure(new HandshakeFailed("the WebSocket's handshake got no answer"));
  let timer = route.transport === "websocket" ? undefined : setTimeout(giveUp, HANDSHAKE_WAIT_MS);
  let hasOpened = false;
  socket.on("unexpected-response", (_request, { statusCode }) => onFailure(new ProxyAnswer(statusCode!)));
  socket.on("error", (error) => {
    clearTimeout(timer);
    const cause = explained(error);
    onFailure(cause === error && !hasOpened ? new HandshakeFailed(messageOf(error)) : cause);
  });
  socket.on("open", () => {
    clearTimeout(timer);
    timer = undefined;
    hasOpened = true;
    beneath.on("data", onBytes);
  });
  return socket;
};
