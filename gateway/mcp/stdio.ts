import { finished } from "node:stream/promises";
import {
  isInitializeRequest,
  isJSONRPCRequest,
  type JSONRPCMessage,
  type JSONRPCRequest,
  PROTOCOL_VERSION_META_KEY,
  ProtocolErrorCode,
  type Server,
  SUPPORTED_PROTOCOL_VERSIONS,
} from "@modelcontextprotocol/server";
import { serveStdio as serveEitherRevision } from "@modelcontextprotocol/server/stdio";
import type { Fleet } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import type { Embedder } from "../meaning/nearness.ts";
import { declareTools } from "../tools/catalog.ts";
import { Channel, type Connected } from "./channel.ts";
import { withLegacyErrorCode } from "./errors.ts";
import { deviceEvents } from "./events.ts";
import { LineTransport } from "./line-transport.ts";
import { followListed, isListenRequest } from "./listen.ts";
import { maxMessageBytes } from "./messages.ts";
import type { PushOptions } from "./pusher.ts";
import { createMcpServer } from "./server.ts";
import { Subscriptions, updateNotice } from "./subscriptions.ts";
import type { Surroundings } from "./surroundings.ts";

/** After its input closes, requests get this long to be answered. Hosts kill a server that takes 2 s. */
const LAST_ANSWERS_MS = 1000;
const MAX_SUBSCRIPTIONS = 64;

interface StdioOptions extends PushOptions {
  /** Called for every request that needs the control plane. */
  connected: () => Promise<Connected>;
  /** Called for each message that is no probe. A client may start a second copy only to ask for the revisions. */
  onUse: () => void;
  readOnly?: boolean;
  /** Given for a host that is to be on the fleet. It is told the name of the host's program. */
  onClient?: (client: string) => void;
}

class HostTransport extends LineTransport {
  /** The server that speaks to the host, once there is one. */
  serving: { server: Server; era: "legacy" | "modern" } | undefined;

  override send(message: JSONRPCMessage): Promise<void> {
    return super.send(this.serving?.era === "legacy" ? withLegacyErrorCode(message) : message);
  }
}

/** One host, on this process's stdin and stdout. */
class StdioHost {
  private readonly inputClosed = new AbortController();
  private readonly transport = new HostTransport(
    process.stdin,
    process.stdout,
    maxMessageBytes(DEFAULT_LIMITS),
    (message) => this.prepare(message),
  );
  private readonly channel: Channel | undefined;
  private readonly quota = { limit: MAX_SUBSCRIPTIONS, used: 0 };
  /** By the id of their `subscriptions/listen`. The old revision has one set, under no id. */
  private readonly subscriptions = new Map<unknown, Subscriptions>();
  private loadedModel: Promise<Embedder> | undefined;
  private readonly model = (): Promise<Embedder> =>
    (this.loadedModel ??= import("../meaning/model.ts").then(({ Model }) => new Model()));

  constructor(private readonly options: StdioOptions) {
    const { connected, onClient } = options;
    this.channel =
      onClient && new Channel(connected, { ...options, model: this.model }, this.transport, this.inputClosed.signal);
  }

  async serve(): Promise<void> {
    const { transport, channel } = this;
    let served: { close(): Promise<void> };
    if (channel) {
      // A server that offers the new revision cannot be a channel of Claude Code.
      const server = (served = this.serverFor("legacy"));
      server.oninitialized = () => channel.open();
      await server.connect(transport);
    } else served = serveEitherRevision(({ era }) => this.serverFor(era), { transport });
    await finished(process.stdin, { writable: false }).catch(() => {});
    this.inputClosed.abort();
    for (const each of this.subscriptions.values()) each.close();
    await transport.answered(AbortSignal.timeout(LAST_ANSWERS_MS));
    await served.close();
  }

  private readonly fleet = async (): Promise<Fleet> => (await (this.channel ?? this.options).connected()).fleet;

  private serverFor(era: "legacy" | "modern"): Server {
    const { channel, fleet } = this;
    const revision: Surroundings["revision"] =
      era === "legacy"
        ? { era, subscriptions: () => this.subscriptionsOf(undefined) }
        : { era, events: deviceEvents(async () => ({ fleet: await fleet(), release() {} }), { onerror() {} }) };
    const server = createMcpServer({
      tools: declareTools({ readOnly: this.options.readOnly, mail: channel !== undefined }),
      fleet,
      revision,
      hostGone: this.inputClosed.signal,
      ...(channel && { pushes: true, host: () => channel.seat(), model: this.model }),
    });
    this.transport.serving = { server, era };
    return server;
  }

  private subscriptionsOf(id: unknown): Subscriptions {
    // The SDK passes a notice on to each listener that has asked for its resource.
    const tell = (uri: string): void => void this.transport.serving?.server.transport?.send(updateNotice(uri));
    const found = this.subscriptions.get(id) ?? new Subscriptions(this.fleet, tell, systemClock, this.quota);
    this.subscriptions.set(id, found);
    return found;
  }

  private prepare(message: JSONRPCMessage): Promise<boolean> | undefined {
    if (!("method" in message) || message.method === "server/discover") return undefined;
    if (this.channel && isJSONRPCRequest(message) && message.params?._meta?.[PROTOCOL_VERSION_META_KEY] !== undefined)
      return this.refuseNewRevision(message);
    this.options.onUse();
    if (message.method === "notifications/cancelled") this.stopListening(message.params?.requestId);
    if (!this.channel) return isListenRequest(message) ? this.listen(message) : undefined;
    if (!isInitializeRequest(message)) return undefined;
    this.options.onClient?.(message.params.clientInfo.name);
    return this.channel.join().then(() => true);
  }

  private async refuseNewRevision({ id, params }: JSONRPCRequest): Promise<boolean> {
    const message =
      "With --as, fleetcall mcp speaks only the revisions up to 2025-11-25. Let the client negotiate, or use HTTP.";
    const data = { supported: SUPPORTED_PROTOCOL_VERSIONS, requested: params?._meta?.[PROTOCOL_VERSION_META_KEY] };
    await this.transport.send({
      jsonrpc: "2.0",
      id,
      error: { code: ProtocolErrorCode.UnsupportedProtocolVersion, message, data },
    });
    return false;
  }

  private async listen(request: JSONRPCRequest): Promise<boolean> {
    const subscriptions = this.subscriptionsOf(request.id);
    const refusal = await followListed(request, subscriptions);
    // It may have been cancelled meanwhile.
    if (this.subscriptions.get(request.id) !== subscriptions) return false;
    if (!refusal) return true;
    this.stopListening(request.id);
    await this.transport.send(refusal);
    return false;
  }

  private stopListening(id: unknown): void {
    if (id === undefined) return;
    this.subscriptions.get(id)?.close();
    this.subscriptions.delete(id);
  }
}

/** Serves one host on this process's stdin and stdout, until stdin closes. */
export function serveStdio(options: StdioOptions): Promise<void> {
  return new StdioHost(options).serve();
}
