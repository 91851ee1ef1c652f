import { randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import {
  CancelledNotificationSchema,
  ErrorCode,
  isInitializeRequest,
  isJSONRPCRequest,
} from "@modelcontextprotocol/sdk/types.js";
import type { Logger } from "pino";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { parseExactJson } from "../../core/json.ts";
import type { Limits } from "../../core/limits.ts";
import { HttpRefusal, readBody, type Site } from "../http.ts";
import { declareTools } from "../tools/catalog.ts";
import type { Upstream } from "../upstream.ts";
import { Listeners } from "./listeners.ts";
import { maxMessageBytes } from "./messages.ts";
import { createMcpServer } from "./server.ts";
import { Histogram } from "prom-client";
import { rightsOf } from "../../core/access/roles.ts";
import type { Token } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { HttpSeats } from "./http-seats.ts";
import { allowOrigin } from "../origins.ts";

const SESSION = "mcp-session-id";
const METHODS = "GET, POST, DELETE";
const MAX_SESSION_LENGTH = 128;

const toolSeconds = new Histogram({
  name: "fleetcall_tool_duration_seconds",
  help: "Calls of MCP tools over HTTP.",
  labelNames: ["tool", "error"],
  buckets: [0.01, 0.05, 0.25, 1, 5, 15, 45],
});

function sessionOf({ headers }: IncomingMessage): string | undefined {
  const session = headers[SESSION]?.toString();
  if (session === undefined || session.length <= MAX_SESSION_LENGTH) return session;
  throw new HttpRefusal(400, "This Mcp-Session-Id is not one that the gateway gave out. Connect again.");
}

function parseBody(text: string): unknown {
  try {
    return parseExactJson(text);
  } catch {
    throw new HttpRefusal(400, "The body is not valid JSON.", {}, ErrorCode.ParseError);
  }
}

/**
 * MCP over Streamable HTTP. Every request gets a server of its own, so any replica can answer it. The session id is
 * never looked up to admit a request: it only ties a cancellation to its call, and a subscription to its stream.
 */
export class McpSite implements Site {
  private readonly tools = declareTools({});
  private readonly toolsWithMail = declareTools({ mail: true });
  private readonly seats: HttpSeats;
  private readonly listeners: Listeners;
  /** By token, session and request id. */
  private readonly running = new Map<string, Transport>();
  private readonly closing = new AbortController();

  constructor(
    private readonly upstream: Upstream,
    private readonly limits: Limits,
    clock: Clock,
    private readonly log: Logger,
  ) {
    this.listeners = new Listeners(upstream, clock);
    this.seats = new HttpSeats(upstream);
    setMaxListeners(0, this.closing.signal);
  }

  serves(path: string): boolean {
    return path === "/mcp" || path === "/mcp/";
  }

  async handle(request: IncomingMessage, response: ServerResponse, keep: () => void): Promise<void> {
    allowOrigin(request, response, METHODS, `mcp-protocol-version, ${SESSION}`);
    if (request.method === "OPTIONS") return void response.writeHead(204).end();
    const { token, holder } = await this.upstream.authenticate(request.headers.authorization);
    keep();
    const session = sessionOf(request);
    if (request.method === "POST") return this.answer(token, holder, session, request, response);
    if (session !== undefined && request.method === "GET") return this.stream(token, session, request, response);
    if (session !== undefined && request.method === "DELETE") {
      this.listeners.end(token, session);
      return void response.writeHead(204).end();
    }
    throw new HttpRefusal(405, "Send messages with POST. GET and DELETE need an Mcp-Session-Id.", { allow: METHODS });
  }

  drain(): void {
    this.listeners.close();
  }

  close(): Promise<void> {
    this.closing.abort();
    this.seats.close();
    return Promise.resolve();
  }

  private async stream(
    token: string,
    session: string,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    if (response.closed) return;
    const transport = new StreamableHTTPServerTransport();
    response.once("close", this.listeners.attach(token, session, transport));
    response.once(
      "close",
      this.upstream.watch(token, () => this.listeners.end(token, session)),
    );
    await transport.handleRequest(request, response);
  }

  private async answer(
    token: string,
    holder: Token,
    session: string | undefined,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const body = parseBody(await readBody(request, response, maxMessageBytes(this.limits)));
    if (response.closed) return;
    if (isInitializeRequest(body)) response.setHeader(SESSION, randomUUID());
    const loan = this.upstream.borrow(token);
    const hasInbox = rightsOf(holder.permissions!.role, false).has("inbox");
    this.seats.touch(token);
    const server = createMcpServer({
      tools: hasInbox ? this.toolsWithMail : this.tools,
      host: hasInbox ? () => this.seats.hostFor(token, holder, loan.fleet) : undefined,
      fleet: () => Promise.resolve(loan.fleet),
      subscriptions: () => {
        if (session !== undefined) return this.listeners.subscriptions(token, session);
        throw new FleetError("invalid_argument", "A subscription needs the Mcp-Session-Id that initialize returned.");
      },
      stopping: this.closing.signal,
      onCall: (call) => {
        this.log.info(call, "called a tool");
        toolSeconds.observe({ tool: call.tool, error: String(call.isError) }, call.ms / 1000);
      },
    });
    const transport = new StreamableHTTPServerTransport();
    response.once("close", () => void server.close().finally(() => loan.release()));
    if (session !== undefined) this.track(`${token} ${session}`, body, transport, response);
    await server.connect(transport);
    await transport.handleRequest(request, response, body);
  }

  /** A cancellation comes in a request of its own. Closing the transport of the call that it names aborts that call. */
  private track(caller: string, message: unknown, transport: Transport, response: ServerResponse): void {
    const keyOf = (id: unknown): string => `${caller} ${JSON.stringify(id)}`;
    if (isJSONRPCRequest(message)) {
      const key = keyOf(message.id);
      this.running.set(key, transport);
      response.once("close", () => this.running.get(key) === transport && this.running.delete(key));
      return;
    }
    const cancelled = CancelledNotificationSchema.safeParse(message).data;
    if (cancelled) void this.running.get(keyOf(cancelled.params.requestId))?.close();
  }
}
