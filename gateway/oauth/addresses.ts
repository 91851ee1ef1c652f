import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import { isLoopback } from "../../core/addresses.ts";
import { HttpRefusal } from "../http.ts";

export interface OAuthSettings {
  readonly publicGatewayUrl?: string | undefined;
  readonly oauth: "on" | "no-fetch" | "off";
}

export interface Addresses {
  /** The gateway's own URL, without a final slash. */
  readonly issuer: string;
  /** What access tokens are bound to. */
  readonly resource: string;
}

export const RESOURCE_METADATA_PATH = "/.well-known/oauth-protected-resource";

function issuerOf({ headers, socket }: IncomingMessage, { publicGatewayUrl }: OAuthSettings): string {
  const isSecure = (socket as TLSSocket).encrypted || headers["x-forwarded-proto"] === "https";
  const text = `${isSecure ? "https" : "http"}://${headers.host}`;
  if (!URL.canParse(text)) throw new HttpRefusal(400, "The Host header is not valid.");
  const asked = new URL(text);
  if (publicGatewayUrl === undefined) return asked.origin;
  // A client insists on the name that it used, and this machine has several.
  const published = new URL(publicGatewayUrl);
  const isSamePlace = [asked, published].every(({ hostname }) => isLoopback(hostname)) && asked.port === published.port;
  return isSamePlace && published.pathname === "/" ? asked.origin : publicGatewayUrl;
}

/** Where the client of a request reaches the gateway. Replicas behind one address are one resource. */
export function addressesOf(request: IncomingMessage, settings: OAuthSettings): Addresses {
  const issuer = issuerOf(request, settings);
  return { issuer, resource: `${issuer}/mcp` };
}
