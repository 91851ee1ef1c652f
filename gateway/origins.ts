import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { quote } from "../core/errors.ts";
import { HttpRefusal } from "./http.ts";

export interface OriginSettings {
  readonly host: string;
  readonly allowedHosts: readonly string[] | undefined;
  readonly allowedOrigins: readonly string[] | undefined;
}

const LOOPBACK_NAMES = ["localhost", "127.0.0.1", "[::1]"];
const HOST_HEADER = /^([^:]+|\[.+\])(?::\d+)?$/;

/** Keeps out pages of other sites, also those whose name has been pointed at this machine. */
export function checkHostAndOrigin({ host = "", origin }: IncomingHttpHeaders, settings: OriginSettings): void {
  const asked = host.toLowerCase();
  const names = [...LOOPBACK_NAMES, settings.host, `[${settings.host}]`, ...(settings.allowedHosts ?? [])];
  if (!names.includes(HOST_HEADER.exec(asked)?.[1] ?? "")) {
    throw new HttpRefusal(403, `The gateway does not answer to ${quote(host)}. Add the name to --allowed-hosts.`);
  }
  if (origin === undefined || origin === `http://${asked}` || origin === `https://${asked}`) return;
  if (settings.allowedOrigins?.includes(origin)) return;
  throw new HttpRefusal(403, `Pages from ${quote(origin)} may not use the gateway. Add it to --allowed-origins.`);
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
