import { FleetError } from "../../../core/errors.ts";
import type { Endpoint } from "../../server/gate.ts";
import { refuse } from "../../server/refusal.ts";
import { socketOpener } from "../../server/upgrades.ts";
import { serveHttp2Link } from "./http2-link.ts";
import type { Hub } from "./hub.ts";
import { StreamReader } from "./multiplexing.ts";
import { largestFrameBytes } from "./session.ts";
import { serveSocketLink } from "./socket-link.ts";

/** `DeviceService.Attach`, on each link that can carry it. */
export function attachEndpoint(hub: Hub): Endpoint {
  const openSocket = socketOpener(largestFrameBytes(hub.limits));
  return {
    lasting: true,
    request(request, response) {
      refuse(request, response, new FleetError("invalid_argument", "A device attaches over HTTP/2 or a WebSocket."));
    },
    stream(stream, headers, principal) {
      serveHttp2Link(stream, headers, (link) => new StreamReader(link, principal, hub));
      return true;
    },
    upgrade(upgrade, principal) {
      const beneath = upgrade.socket;
      openSocket(upgrade, (socket) =>
        serveSocketLink(socket, beneath, (link) => new StreamReader(link, principal, hub)),
      );
    },
  };
}
