import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { dial, isOtherProtocol } from "../../client/connection/dial.ts";
import { ProxyAnswer } from "../../client/connection/proxy-answers.ts";
import { withOwnCertificate } from "../../client/endpoint/tls.ts";
import { TransportBlocked } from "./link-errors.ts";
import type { OpenSocket } from "./socket-link.ts";

/** Opens a WebSocket with the package `ws`, which most devices never need and so is loaded late. */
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
  socket.on("unexpected-response", (_request, { statusCode }) => onFailure(new ProxyAnswer(statusCode!)));
  socket.on("error", (error) => onFailure(explained(error)));
  socket.on("open", () => beneath.on("data", onBytes));
  return socket;
};
