import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { type Duplex, pipeline } from "node:stream";
import { pathOf, REPEAT_HEADER, SOCKET_TOKEN, UNBUFFERED } from "../../core/rpc.ts";
import { ATTACH_PATH } from "../../edge-agent/link/link.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { HttpRefusal, sendJson, type Site } from "../http.ts";
import { allowOrigin } from "../origins.ts";
import type { Upstream } from "../upstream.ts";
import type { Dialler } from "./dialler.ts";

const RPC_PATH = /^\/fleetcall\.v1\.\w+\/\w+$/;
const JOIN_PATH = pathOf(AccessService.method.join);
const CALL_HEADERS =
  /^(authorization|content-(type|encoding|length)|accept-encoding|(connect|trailer)-.*|traceparent|fleetcall-.*)$/;
const SOCKET_HEADERS = /^(connection|upgrade|sec-websocket-.*)$/;
const MOST_SOCKETS = 10_000;

const only = (headers: IncomingHttpHeaders, names: RegExp): IncomingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => names.test(name)));

/** The API and the devices' WebSocket at the pages' own origin. It passes bytes on, and the dispatcher decides. */
export class ApiProxy implements Site {
  private readonly lasting = new Set<{ destroy(): void }>();
  private sockets = 0;

  constructor(
    private readonly upstream: Upstream,
    private readonly dialler: Dialler,
  ) {}

  serves(path: string): boolean {
    return RPC_PATH.test(path);
  }

  async handle(request: IncomingMessage, response: ServerResponse, keep: () => void): Promise<void> {
    const { method, url, headers } = request;
    allowOrigin(request, response, "POST", `connect-protocol-version, connect-timeout-ms, ${REPEAT_HEADER}`);
    if (method === "OPTIONS") return void response.writeHead(204).end();
    if (method !== "POST") throw new HttpRefusal(405, "Call the API with POST.", { allow: "POST" });
    const refuse = (status: number, message: string): void =>
      sendJson(response, status, { code: status === 401 ? "unauthenticated" : "unavailable", message });
    try {
      // An invite can do nothing else, not even say whose it is.
      if (url !== JOIN_PATH) await this.upstream.authenticate(headers.authorization).then(keep);
    } catch (error) {
      if (error instanceof HttpRefusal) return refuse(error.status, error.message);
      throw error;
    }
    if (response.closed) return;
    const onward = this.dialler.request(method, url, only(headers, CALL_HEADERS));
    onward.on("error", () =>
      response.headersSent ? response.destroy() : refuse(503, "The gateway lost its dispatcher."),
    );
    onward.on("response", (answer) => {
      if (answer.headers["content-type"]?.startsWith("application/connect+")) this.lasting.add(response);
      const head = {
        ...only(answer.headers, CALL_HEADERS),
        "cache-control": "no-store",
        [UNBUFFERED[0]]: UNBUFFERED[1],
      };
      pipeline(answer, response.writeHead(answer.statusCode!, head), () => {});
    });
    response.once("close", () => {
      this.lasting.delete(response);
      if (!response.writableFinished) onward.destroy();
    });
    if (headers.expect) response.writeContinue();
    request.pipe(onward);
  }

  upgrade({ url, headers }: IncomingMessage, socket: Duplex, head: Buffer, keep: () => void): void {
    if (url !== ATTACH_PATH) throw new HttpRefusal(404, "There is no WebSocket here.");
    if (this.sockets >= MOST_SOCKETS)
      throw new HttpRefusal(503, `The limit for one gateway is ${MOST_SOCKETS} WebSockets.`);
    const offered = headers["sec-websocket-protocol"]
      ?.split(/, */)
      .find((protocol) => protocol.startsWith(SOCKET_TOKEN));
    if (!offered) throw new HttpRefusal(401, "Offer the token as a subprotocol.");
    // A wrong token is left for the dispatcher to refuse, in the way that a browser can read.
    const token = Buffer.from(offered.slice(SOCKET_TOKEN.length), "base64url").toString();
    this.upstream.authenticate(`Bearer ${token}`).then(keep, () => {});

    const onward = this.dialler.request("GET", url, only(headers, SOCKET_HEADERS));
    this.sockets++;
    this.lasting.add(socket);
    socket.once("close", () => {
      this.sockets--;
      this.lasting.delete(socket);
      onward.destroy();
    });
    onward.on("error", () => socket.destroy()).on("response", () => socket.destroy());
    onward.on("upgrade", (answer, far, farHead) => {
      const lines = Object.entries(only(answer.headers, SOCKET_HEADERS)).map(
        ([name, value]) => `${name}: ${String(value)}\r\n`,
      );
      socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join("")}\r\n`);
      socket.write(farHead);
      far.setTimeout(0).write(head);
      pipeline(socket, far, () => {});
      pipeline(far, socket, () => {});
    });
    onward.end();
  }

  /** Streams read on from their cursors, and devices dial again, through another gateway. */
  drain(): void {
    for (const each of this.lasting) each.destroy();
  }

  close(): Promise<void> {
    this.dialler.destroy();
    return Promise.resolve();
  }
}
