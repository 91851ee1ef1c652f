import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { type Logger, pino } from "pino";
import { Changes } from "../core/changes.ts";
import { systemClock } from "../core/clock.ts";
import type { Limits } from "../core/limits.ts";
import { LOST_UPGRADE } from "../core/rpc.ts";
import { pathOf } from "../core/rpc.ts";
import { timeLimit, withTimeLimit } from "../core/time-limit.ts";
import { GuardService } from "../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Trust } from "../core/trust.ts";
import { ApiProxy } from "./console/api-proxy.ts";
import { Dialler } from "./console/dialler.ts";
import { ConsolePages } from "./console/pages.ts";
import { HttpRefusal, sendJson, sendRefusal, type Site } from "./http.ts";
import { McpSite } from "./mcp/site.ts";
import type { OAuthSettings } from "./oauth/addresses.ts";
import { OAuthSite } from "./oauth/site.ts";
import { checkHostAndOrigin, type OriginSettings } from "./origins.ts";
import { Upstream } from "./upstream.ts";

/** The settings of `fleetcall serve` that the gateway reads. */
export interface GatewaySettings extends OriginSettings, OAuthSettings {
  readonly port: number | undefined;
  readonly dispatcherUrl: readonly string[];
  readonly logLevel: string;
  readonly drainTime: number;
  readonly limits: Limits;
}

interface Port {
  readonly url: string;
  peerOf(socket: Socket): { readonly needsTls: boolean; readonly kept: boolean; keep(): void };
  drain(): void;
  close(): void;
}

/** How the gateway meets the network, which it does as the services do. */
export interface Network {
  /** Listens for `server`, with TLS if that is set up. A connection that is not kept is dropped after a while. */
  open(port: number, server: Server, log: Logger): Promise<Port>;
  /** Serves the probes and the metrics on their own port, if one is set. Gives a function that stops that. */
  monitor(readiness: () => Promise<string | undefined>): Promise<() => void>;
  /** For the dispatchers. */
  readonly tls: Trust;
}

const DEFAULT_PORT = 7472;
const MAX_OPEN_REQUESTS = 4096;
/** It has as much room again, of its own. */
const ESTOP_PATH = pathOf(GuardService.method.estop);
/** How long a client has to send its request. Answers may take longer. */
const RECEIVE_MS = 30_000;
/** Longer than proxies keep an idle connection, so that none sends a call into one that is closing. */
const KEEP_ALIVE_MS = 75_000;
const LAST_ANSWERS_MS = 1000;
const PREFIX_ADVICE = "If a proxy puts a path before those, give the whole URL as --public-gateway-url.";

/** Answers the probes, turns strangers away, and hands every other request to its site. */
class Router {
  private open = 0;
  private readonly endings = new Changes();

  constructor(
    private readonly port: Port,
    private readonly sites: readonly Site[],
    private readonly upstream: Upstream,
    private readonly settings: GatewaySettings,
    private readonly log: Logger,
    private readonly stopping: AbortSignal,
  ) {}

  readonly receive = (request: IncomingMessage, response: ServerResponse): void => {
    this.dropPrefix(request);
    const [path = ""] = (request.url ?? "").split("?");
    this.open++;
    response.once("close", () => {
      this.open--;
      this.endings.notify();
    });
    response.setHeader("x-content-type-options", "nosniff");
    this.route(path, request, response).catch((error: unknown) => {
      const refusal = error instanceof HttpRefusal ? error : undefined;
      // Nothing that the caller wrote is logged: a token can be anywhere in it.
      if (refusal) this.log.info({ status: refusal.status, from: request.socket.remoteAddress }, "refused a request");
      else this.log.error({ err: error }, "a request failed");
      if (response.headersSent) response.destroy();
      else sendRefusal(response, refusal ?? new HttpRefusal(500, "The gateway failed. Its log has the cause."));
    });
  };

  upgrade(api: ApiProxy, request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const peer = this.port.peerOf(request.socket);
    socket.on("error", () => {});
    this.dropPrefix(request);
    try {
      if (peer.needsTls || this.stopping.aborted) throw new HttpRefusal(peer.needsTls ? 403 : 503, "");
      checkHostAndOrigin(request.headers, this.settings);
      api.upgrade(request, socket, head, () => peer.keep());
    } catch (error) {
      const status = error instanceof HttpRefusal ? error.status : 500;
      this.log.info({ status, from: request.socket.remoteAddress }, "refused a WebSocket");
      socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\n\r\n`, () => socket.destroy());
    }
  }

  readonly readiness = async (): Promise<string | undefined> =>
    this.stopping.aborted ? "stopping" : (await this.upstream.isReachable()) ? undefined : "no dispatcher answers";

  /** Resolves once every request has been answered, or after `limitMs`. */
  emptied(limitMs: number): Promise<void> {
    return withTimeLimit(timeLimit(systemClock, limitMs), (signal) => this.endings.until(() => !this.open, signal));
  }

  /** Some proxies take the path of the public URL off, and some pass it on. */
  private dropPrefix(request: IncomingMessage): void {
    const { publicGatewayUrl } = this.settings;
    const prefix = publicGatewayUrl === undefined ? "/" : new URL(publicGatewayUrl).pathname;
    const rest = prefix !== "/" && request.url?.startsWith(`${prefix}/`) && request.url.slice(prefix.length);
    if (rest && !this.sites.some((site) => site.serves(request.url!.split("?")[0]!))) request.url = rest;
  }

  private async route(path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const peer = this.port.peerOf(request.socket);
    if (peer.needsTls) throw new HttpRefusal(403, "The gateway takes only TLS from here. Use https://.");
    // A connection with no token will be dropped soon, and must not be carrying a later request by then.
    if (!peer.kept && request.headers.authorization === undefined && request.method !== "POST")
      response.setHeader("connection", "close");
    // Probes come by the pod's address, which no list of hosts can name.
    if (path === "/healthz") return sendJson(response, 200, { status: "ok" });
    if (this.stopping.aborted) throw new HttpRefusal(503, "The gateway is stopping.", { connection: "close" });
    if (this.open > MAX_OPEN_REQUESTS * (path === ESTOP_PATH ? 2 : 1)) {
      throw new HttpRefusal(503, `The limit for open requests is ${MAX_OPEN_REQUESTS}.`, { "retry-after": "1" });
    }
    if (path === "/readyz") {
      const problem = await this.readiness();
      return sendJson(response, problem ? 503 : 200, { status: problem ?? "ok" });
    }
    checkHostAndOrigin(request.headers, this.settings);
    if (request.headers["sec-websocket-key"] !== undefined) throw new HttpRefusal(426, LOST_UPGRADE);
    const site = this.sites.find((each) => each.serves(path));
    if (!site)
      throw new HttpRefusal(404, `Nothing is served here. The console is at /, and MCP at /mcp. ${PREFIX_ADVICE}`);
    await site.handle(request, response, () => peer.keep());
  }
}

/** Runs the gateway until `signal` aborts, then stops it in stages. `onReady` is called once it takes requests. */
export async function runGateway(
  settings: GatewaySettings,
  network: Network,
  signal: AbortSignal,
  onReady: (url: string) => void,
): Promise<void> {
  const log = pino({ level: settings.logLevel, base: { role: "gateway" } }, pino.destination(2));
  const { dispatcherUrl } = settings;
  const tls = dispatcherUrl.some((url) => url.startsWith("https:")) ? network.tls : {};
  const upstream = new Upstream(dispatcherUrl, tls);
  const api = new ApiProxy(upstream, new Dialler(dispatcherUrl, tls));
  const sites: Site[] = [
    new McpSite(upstream, settings, systemClock, log),
    new OAuthSite(upstream, settings),
    api,
    new ConsolePages(),
  ];
  const server = createServer({ requestTimeout: RECEIVE_MS, keepAliveTimeout: KEEP_ALIVE_MS });
  const port = await network.open(settings.port ?? DEFAULT_PORT, server, log);
  const router = new Router(port, sites, upstream, settings, log, signal);
  // A client that asks before it sends its body is then refused without sending it.
  server.on("request", router.receive).on("checkContinue", router.receive);
  server.on("upgrade", (request: IncomingMessage, socket: Duplex, head: Buffer) =>
    router.upgrade(api, request, socket, head),
  );
  const closeMonitor = await network.monitor(router.readiness);
  log.info({ url: port.url }, "ready");
  onReady(port.url);

  if (!signal.aborted) await once(signal, "abort");
  log.info("stopping");
  port.drain();
  server.closeIdleConnections();
  for (const site of sites) site.drain();
  await router.emptied(settings.drainTime);
  await Promise.all(sites.map((site) => site.close()));
  await router.emptied(LAST_ANSWERS_MS);
  port.close();
  closeMonitor();
  upstream.close();
  log.info("stopped");
}
