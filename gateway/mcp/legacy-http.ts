import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { NodeStreamableHTTPServerTransport } from "@modelcontextprotocol/node";
import {
  isInitializeRequest,
  isJSONRPCNotification,
  isJSONRPCRequest,
  type JSONRPCMessage,
  type Transport,
  type TransportSendOptions,
} from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { HttpRefusal } from "../http.ts";
import type { Bearer, Upstream } from "../upstream.ts";
import { withLegacyErrorCode } from "./errors.ts";
import { Listeners } from "./listeners.ts";
import { createMcpServer } from "./server.ts";
import type { Quota, Subscriptions } from "./subscriptions.ts";
import type { Surroundings } from "./surroundings.ts";

export const SESSION_HEADER = "mcp-session-id";
const MAX_SESSION_LENGTH = 128;

class LegacyTransport extends NodeStreamableHTTPServerTransport {
  override send(message: JSONRPCMessage, options?: TransportSendOptions): Promise<void> {
    return super.send(withLegacyErrorCode(message), options);
  }
}

/**
 * The revisions before 2026-07-28, over HTTP. Any session id is taken that has not been ended here: it only ties a
 * cancellation to its call, and a subscription to its stream.
 */
export class LegacyHttp {
  private readonly listeners: Listeners;
  /** By token, session and request id. */
  private readonly running = new Map<string, Transport>();
  private readonly ended = new LRUCache<string, true>({ max: 10_000 });

  constructor(
    private readonly upstream: Upstream,
    clock: Clock,
    quota: Quota,
  ) {
    this.listeners = new Listeners(upstream, clock, quota);
  }

  /** The session that a request names, if it names one. */
  sessionOf({ id }: Bearer, { headers }: IncomingMessage): string | undefined {
    const session = headers[SESSION_HEADER]?.toString();
    if (session === undefined) return undefined;
    if (session.length > MAX_SESSION_LENGTH)
      throw new HttpRefusal(400, "This Mcp-Session-Id is not one that the gateway gave out. Connect again.");
    if (this.ended.has(`${id} ${session}`)) throw new HttpRefusal(404, "This session has been ended. Connect again.");
    return session;
  }

  async answer(
    bearer: Bearer,
    surroundings: Omit<Surroundings, "revision">,
    { request, response, body }: { request: IncomingMessage; response: ServerResponse; body: unknown },
  ): Promise<void> {
    const [{ id }, session] = [bearer, this.sessionOf(bearer, request)];
    if (isInitializeRequest(body)) response.setHeader(SESSION_HEADER, randomUUID());
    const subscriptions = (): Subscriptions => {
      if (session !== undefined) return this.listeners.subscriptions(id, session);
      throw new FleetError("invalid_argument", "A subscription needs the Mcp-Session-Id that initialize returned.");
    };
    const server = createMcpServer({ ...surroundings, revision: { era: "legacy", subscriptions } });
    const transport = new LegacyTransport();
    response.once("close", () => void server.close());
    if (session !== undefined) this.track(`${id} ${session}`, body, transport, response);
    await server.connect(transport);
    await transport.handleRequest(request, response, body);
  }

  /** Opens the stream that carries a session's notices. */
  async stream(
    { id, token }: Bearer,
    session: string,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    if (response.closed) return;
    const transport = new LegacyTransport();
    response.once("close", this.listeners.attach(id, session, transport));
    // The subscriptions wait for the next stream, which may come with a refreshed access token.
    response.once(
      "close",
      this.upstream.watch(token, () => void transport.close()),
    );
    await transport.handleRequest(request, response);
  }

  end({ id }: Bearer, session: string): void {
    this.ended.set(`${id} ${session}`, true);
    this.listeners.end(id, session);
  }

  close(): void {
    this.listeners.close();
  }

  /** A cancellation comes in a request of its own. Closing the transport of the call that it names aborts that call. */
  private track(caller: string, message: unknown, transport: Transport, response: ServerResponse): void {
    const keyOf = (id: unknown): string => `${caller} ${typeof id} ${String(id)}`;
    if (isJSONRPCRequest(message)) {
      const key = keyOf(message.id);
      this.running.set(key, transport);
      response.once("close", () => this.running.get(key) === transport && this.running.delete(key));
    } else if (isJSONRPCNotification(message) && message.method === "notifications/cancelled") {
      void this.running.get(keyOf(message.params?.requestId))?.close();
    }
  }
}
