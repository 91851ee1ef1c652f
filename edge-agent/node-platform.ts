import { endpointResolver } from "../client/endpoint.ts";
import { connect } from "../client/index.ts";
import { FleetError, quote } from "../core/errors.ts";
import { openHttp2Link } from "./link/http2-link.ts";
import type { OpenLink } from "./link/link.ts";
import { socketLinks } from "./link/socket-link.ts";
import type { DeviceOptions, Platform } from "./options.ts";

async function linksFor(transport: string): Promise<OpenLink> {
  if (transport === "http2") return openHttp2Link;
  if (transport !== "websocket") {
    throw new FleetError(
      "invalid_argument",
      `The transport is "http2" or "websocket", not ${quote(String(transport))}.`,
    );
  }
  const { WebSocket } = await import("ws");
  return socketLinks((url, protocols) => new WebSocket(url, protocols, { perMessageDeflate: false }));
}

export async function nodePlatform({ url, token, transport = "http2" }: DeviceOptions): Promise<Platform> {
  return {
    endpoint: endpointResolver({ url, token }),
    openLink: await linksFor(transport),
    openFleet: () => connect({ url, token }),
  };
}
