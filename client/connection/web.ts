import { createConnectTransport } from "@connectrpc/connect-web";
import { FleetError } from "../../core/errors.ts";
import type { Channel, Connector } from "./connector.ts";
import type { Endpoint } from "../endpoint/endpoint.ts";
import type { ConnectOptions } from "../options.ts";

declare const location: { origin: string };

/** A page has no environment or home. Left out, the URL is its own origin, as for a page that a gateway serves. */
export function webEndpoint({ url = location.origin, token }: Pick<ConnectOptions, "url" | "token">): Endpoint {
  if (!token || !/^[!-~]+$/.test(token))
    throw new FleetError("unauthenticated", "The token is missing, or has characters that no token has.");
  return { urls: [url].flat().map((each) => each.replace(/\/$/, "")), token };
}

/** Calls with `fetch`, which keeps the connections itself and cannot say whether a request left. */
export function webConnector({ urls, token }: Endpoint): Connector {
  const channelTo = (baseUrl: string): Channel => ({
    transport: createConnectTransport({ baseUrl, useBinaryFormat: true }),
    headers: { authorization: `Bearer ${token}` },
    provesUnsent: () => false,
    retire() {},
  });
  const channels = new Map(urls.map((url) => [url, channelTo(url)]));
  return { urls: () => urls, open: (url) => Promise.resolve(channels.get(url)!), close() {} };
}
