import { setMaxListeners } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { toWebRequest } from "@modelcontextprotocol/node";
import { isLegacyRequest, ProtocolErrorCode } from "@modelcontextprotocol/server";
import type { Logger } from "pino";
import { Histogram } from "prom-client";
import { rightsOf } from "../../core/access/roles.ts";
import type { Clock } from "../../core/clock.ts";
import { parseExactJson } from "../../core/json.ts";
import type { Limits } from "../../core/limits.ts";
import { HttpRefusal, readBody, type Site } from "../http.ts";
import { addressesOf, type OAuthSettings } from "../oauth/addresses.ts";
import { allowOrigin } from "../origins.ts";
import { declareTools } from "../tools/catalog.ts";
import type { Bearer, Upstream } from "../upstream.ts";
import { HttpSeats } from "./http-seats.ts";
import { LegacyHttp, SESSION_HEADER } from "./legacy-http.ts";
import { maxMessageBytes } from "./messages.ts";
import { ModernHttp } from "./modern-http.ts";
import type { Surroundings } from "./surroundings.ts";

const METHODS = "GET, POST, DELETE";
const HEADERS = `mcp-protocol-version, mcp-method, mcp-name, ${SESSION_HEADER}`;
const MAX_SUBSCRIPTIONS = 1024;

const toolSeconds = new Histogram({
  name: "fleetcall_tool_duration_seconds",
  help: "Calls of MCP tools over HTTP.",
  labelNames: ["tool", "error"],
  buckets: [0.01, 0.05, 0.25, 1, 5, 15, 45],
});

function parseBody(text: string): unknown {
  try {
    return parseExactJson(text);
  } catch {
    throw new HttpRefusal(400, "The body is not valid JSON.", {}, ProtocolErrorCode.ParseError);
  }
}

/** MCP over Streamable HTTP, in both revisions. Every request gets a server of its own, so any replica can answer it. */
export class McpSite implements Site {
  private readonly tools = declareTools({});
  private readonly toolsWithMail = declareTools({ mail: true });
  private readonly seats: HttpSeats;
  private readonly legacy: LegacyHttp;
  private readonly modern: ModernHttp;
  private readonly closing = new AbortController();

  constructor(
    private readonly upstream: Upstream,
    private readonly settings: OAuthSettings & { readonly limits: Limits },
    clock: Clock,
    private readonly log: Logger,
  ) {
    const quota = { limit: MAX_SUBSCRIPTIONS, used: 0 };
    this.legacy = new LegacyHttp(upstream, clock, quota);
    this.modern = new ModernHttp(upstream, clock, quota, log);
    this.seats = new HttpSeats(upstream);
    setMaxListeners(0, this.closing.signal);
  }

  serves(path: string): boolean {
    return path === "/mcp" || path === "/mcp/";
  }

  async handle(request: IncomingMessage, response: ServerResponse, keep: () => void): Promise<void> {
    allowOrigin(request, response, METHODS, HEADERS);
    if (request.method === "OPTIONS") return void response.writeHead(204).end();
    const oauth = this.settings.oauth === "off" ? undefined : addressesOf(request, this.settings);
    const bearer = await this.upstream.authenticate(request.headers.authorization, oauth);
    keep();
    if (request.method === "POST") return this.answer(bearer, request, response);
    const session = this.legacy.sessionOf(bearer, request);
    if (session !== undefined && request.method === "GET")
      return this.legacy.stream(bearer, session, request, response);
    if (session !== undefined && request.method === "DELETE") {
      this.legacy.end(bearer, session);
      return void response.writeHead(204).end();
    }
    throw new HttpRefusal(405, "Send messages with POST. GET and DELETE need an Mcp-Session-Id.", { allow: METHODS });
  }

  drain(): void {
    this.legacy.close();
    this.modern.close();
  }

  close(): Promise<void> {
    this.closing.abort();
    this.seats.close();
    return Promise.resolve();
  }

  private async answer(bearer: Bearer, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = parseBody(await readBody(request, response, maxMessageBytes(this.settings.limits)));
    const isLegacy = await isLegacyRequest(await toWebRequest(request, null), body);
    if (response.closed) return;
    const surroundings = this.surroundingsFor(bearer, response);
    await (isLegacy ? this.legacy : this.modern).answer(bearer, surroundings, { request, response, body });
  }

  private surroundingsFor(bearer: Bearer, response: ServerResponse): Omit<Surroundings, "revision"> {
    const loan = this.upstream.borrow(bearer.token);
    const answerLost = new Promise<void>((resolve) =>
      response.once("close", () => {
        if (!response.writableFinished) resolve();
        loan.release();
      }),
    );
    const hasInbox = rightsOf(bearer.holder.permissions!.role, false).has("inbox");
    this.seats.touch(bearer);
    return {
      tools: hasInbox ? this.toolsWithMail : this.tools,
      host: hasInbox ? () => this.seats.hostFor(bearer, loan.fleet) : undefined,
      fleet: () => Promise.resolve(loan.fleet),
      stopping: this.closing.signal,
      answerLost,
      onCall: (call) => {
        this.log.info(call, "called a tool");
        toolSeconds.observe({ tool: call.tool, error: String(call.isError) }, call.ms / 1000);
      },
    };
  }
}
