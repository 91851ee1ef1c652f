import type { IncomingMessage, ServerResponse } from "node:http";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, isJSONRPCRequest, type ServerExtension } from "@modelcontextprotocol/server";
import { nodeWebhookSender } from "@modelcontextprotocol/server/ext/events/node";
import type { Logger } from "pino";
import type { Clock } from "../../core/clock.ts";
import { sendJson } from "../http.ts";
import type { Bearer, Upstream } from "../upstream.ts";
import { deviceEvents } from "./events.ts";
import { followListed, isListenRequest } from "./listen.ts";
import { createMcpServer } from "./server.ts";
import { type Quota, Subscriptions } from "./subscriptions.ts";
import type { Surroundings } from "./surroundings.ts";

/** A webhook lives in one gateway's memory, so its subscriber has to renew it this often. */
const WEBHOOK_TTL_MS = 300_000;

/** Revision 2026-07-28 over HTTP. It has no sessions: a subscription lasts as long as its own request. */
export class ModernHttp {
  private readonly events: ServerExtension;
  /** Each ends a response that would never end by itself. */
  private readonly streams = new Set<() => void>();

  constructor(
    private readonly upstream: Upstream,
    private readonly clock: Clock,
    private readonly quota: Quota,
    log: Logger,
  ) {
    this.events = deviceEvents((id) => upstream.borrowFor(id), {
      getPrincipal: ({ http }) => http?.authInfo?.clientId ?? null,
      webhookSender: nodeWebhookSender(),
      webhookTtlMs: WEBHOOK_TTL_MS,
      // The message may hold what the caller wrote.
      onerror: () => log.debug("an event subscription could not be served"),
    });
  }

  async answer(
    { id, token }: Bearer,
    surroundings: Omit<Surroundings, "revision">,
    { request, response, body }: { request: IncomingMessage; response: ServerResponse; body: unknown },
  ): Promise<void> {
    const method = isJSONRPCRequest(body) ? body.method : undefined;
    const revision = { era: "modern", events: this.events } as const;
    // A call can be silent for longer than a proxy waits. As a stream it has keep-alives.
    const responseMode = method === "tools/call" ? "sse" : "auto";
    const handler = createMcpHandler(() => createMcpServer({ ...surroundings, revision }), {
      legacy: "reject",
      responseMode,
    });

    if (isListenRequest(body)) {
      const tell = (uri: string): void => handler.notify.resourceUpdated(uri);
      const subscriptions = new Subscriptions(surroundings.fleet, tell, this.clock, this.quota);
      response.once("close", () => subscriptions.close());
      const refusal = await followListed(body, subscriptions);
      if (refusal) return sendJson(response, 200, refusal);
    }
    if (response.closed) return;
    // To a client, a stream that ends without a result has broken, and is to be opened again.
    if (isListenRequest(body) || method === "events/stream") this.watch(token, response);

    const options = { parsedBody: body, authInfo: { token: "", clientId: id, scopes: [] } };
    // The adapter would write the body out again, which it cannot do with a 64-bit integer.
    await toNodeHandler({ fetch: (asked) => handler.fetch(asked, options) })(request, response, null);
  }

  /** Ends the streams, whose clients then open them on another gateway. */
  close(): void {
    for (const end of this.streams) end();
  }

  private watch(token: string, response: ServerResponse): void {
    const end = (): void => void response.destroy();
    const stopWatching = this.upstream.watch(token, end);
    this.streams.add(end);
    response.once("close", () => {
      stopWatching();
      this.streams.delete(end);
    });
  }
}
