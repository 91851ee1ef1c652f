// `fleetcall/edge` for a browser.
import { connect } from "../client/browser.ts";
import { webEndpoint } from "../client/connection/web.ts";
import { Agent } from "./agent.ts";
import type { Device, DeviceDefinition, EventDefinitions } from "./definition.ts";
import { type Socket, socketLinks } from "./link/socket-link.ts";
import type { DeviceOptions } from "./options.ts";

export * from "./exports.ts";

declare const WebSocket: new (url: string, protocols: string[]) => Socket & { binaryType: string };

const openLink = socketLinks((url, protocols) =>
  Promise.resolve(Object.assign(new WebSocket(url, protocols), { binaryType: "arraybuffer" })),
);

/** As in Node.js, always over a WebSocket. Left out, `url` is the page's own origin. */
export async function startDevice<Events extends EventDefinitions = Record<never, never>>(
  definition: DeviceDefinition<Events>,
  options: DeviceOptions = {},
): Promise<Device<Events>> {
  const { urls: url, token } = webEndpoint(options);
  const platform = { endpoint: () => ({ urls: url, token }), openLink, openFleet: () => connect({ url, token }) };
  return Agent.start(definition, options, platform);
}
