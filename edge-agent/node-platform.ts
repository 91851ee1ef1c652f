import { endpointResolver } from "../client/endpoint/endpoint.ts";
import { connect } from "../client/index.ts";
import { startTracing } from "../core/opentelemetry.ts";
import { tracing } from "../core/tracing.ts";
import { autoLinks } from "./link/auto-link.ts";
import { openHttp2Link } from "./link/http2-link.ts";
import { openNodeSocket } from "./link/node-socket.ts";
import { socketLinks } from "./link/socket-link.ts";
import type { DeviceOptions, Platform } from "./options.ts";

const openSocketLink = socketLinks(openNodeSocket);
/** A WebSocket comes first, since it takes less than half the memory at the dispatcher. */
const LINKS = { http2: openHttp2Link, websocket: openSocketLink, auto: autoLinks(openSocketLink, openHttp2Link) };

export async function nodePlatform({ url, token, tls, transport }: DeviceOptions): Promise<Platform> {
  startTracing("fleetcall-device");
  await tracing.loading;
  return {
    endpoint: endpointResolver({ url, token, tls, transport }),
    openLink: (url, token, listener, route) => LINKS[route.transport ?? "auto"](url, token, listener, route),
    openFleet: () => connect({ url, token, tls, transport }),
  };
}
