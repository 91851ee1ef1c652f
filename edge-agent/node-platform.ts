import { endpointResolver } from "../client/endpoint.ts";
import { connect } from "../client/index.ts";
import { openHttp2Link } from "./link/http2-link.ts";
import type { DeviceOptions, Platform } from "./options.ts";

export function nodePlatform({ url, token }: DeviceOptions): Platform {
  return {
    endpoint: endpointResolver({ url, token }),
    openLink: openHttp2Link,
    openFleet: () => connect({ url, token }),
  };
}
