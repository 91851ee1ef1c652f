import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { quote } from "../core/errors.ts";
import { HttpRefusal } from "./http.ts";

export interface OriginSettings {
  readonly host: string;
  readonly publicGatewayUrl?: string | undefined;
  readonly allowedHosts: readonly string[] | undefined;
  readonly allowedOrigins: readonly string[] | undefined;
}

const LOOPBACK_NAMES = ["localhost", "127.0.0.1", "[::1]"];
const HOST_HEADER = /^([^:]+|\[.+\])(?::\d+)?$/;

/** Whether a request comes from one of the gateway's own pages. Another site's page cannot set these headers. */
function isOwnPage(origin: string, headers: IncomingHttpHeaders): boolean {
  // The browser's own word, which holds whatever a proxy has done to the host.
  const site = headers["sec-fetch-site"];
  if (site === "same-origin") return true;
  const page = /^https?:\/\/(.+)$/.exec(origin)?.[1];
  const hosts = [headers.host, String(headers["x-forwarded-host"] ?? "").split(",")[0]].map((host) =>
    host?.trim().toLowerCase(),
  );
  if (page === undefined || hosts.includes(page)) return page !== undefined;
  // Browsers give no such word over cleartext or for a WebSocket, and many proxies pass the host on without its port.
  return site === undefined && hosts.includes(HOST_HEADER.exec(page)?.[1] ?? page);
}

/** Keeps out pages of other sites, also those whose name has been pointed at this machine. */
export function checkHostAndOrigin(headers: IncomingHttpHeaders, settings: OriginSettings): void {
  const { host = "", origin } = headers;
  const published = settings.publicGatewayUrl === undefined ? undefined : new URL(settings.publicGatewayUrl);
  const names = [
    ...LOOPBACK_NAMES,
    settings.host,
    `[${settings.host}]`,
    published?.hostname,
    ...(settings.allowedHosts ?? []),
  ];
  if (!names.includes(HOST_HEADER.exec(host.toLowerCase())?.[1] ?? "")) {
    throw new HttpRefusal(403, `The gateway does not answer to ${quote(host)}. Add the name to --allowed-hosts.`);
  }
  if (origin === undefined || origin === published?.origin || isOwnPage(origin, headers)) return;
  if (settings.allowedOrigins?.includes(origin)) return;
  const advice = "Add it to --allowed-origins. If it is a proxy for the gateway, give it as --public-gateway-url.";
  throw new HttpRefusal(403, `Pages from ${quote(origin)} may not use the gateway. ${advice}`);
}

/** Lets the page that made a request read its answer. Any origin that is not allowed has been refused by then. */
export function allowOrigin(
  { headers: { origin } }: IncomingMessage,
  response: ServerResponse,
  methods: string,
  headers: string,
): void {
  if (origin === undefined) return;
  response.setHeader("vary", "origin");
  response.setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-allow-methods", methods);
  response.setHeader("access-control-allow-headers", `authorization, content-type, ${headers}`);
  response.setHeader("access-control-expose-headers", `www-authenticate, ${headers}`);
}
