import { endpointResolver } from "../client/endpoint.ts";
import { connect } from "../client/index.ts";
import { FleetError, quote } from "../core/errors.ts";
import { openHttp2Link } from "./link/http2-link.ts";
import type { OpenLink } from "./link/link.ts";
import { socketLinks } from "./link/socket-link.ts";
import type { DeviceOptions, Platform } from "./options.ts";
import { secured } from "../client/tls.ts";
import { startTracing } from "../core/opentelemetry.ts";
import { tracing } from "../core/tracing.ts";

async function linksFor(transport: string): Promise<OpenLink> {
  if (transport === "http2") return openHttp2Link;
  if (transport !== "websocket") {
    throw new FleetError(
      "invalid_argument",
      `The transport is "http2" or "websocket", not ${quote(String(transport))}.`,
    );
  }
  const { WebSocket } = await import("ws");
  return socketLinks(
    (url, protocols, tls) =>
      new WebSocket(url, protocols, { perMessageDeflate: false, ...(secured(url, tls, "http/1.1") as object) }),
  );
}

export async function nodePlatform({ url, token, tls, transport = "http2" }: DeviceOptions): Promise<Platform> {
  startTracing("fleetcall-device");
  await tracing.loading;
  return {
    endpoint: endpointResolver({ url, token, tls }),
    openLink: await linksFor(transport),
    openFleet: () => connect({ url, token, tls }),
  };
}
