import { endpointsFor } from "../server/api.ts";
import type { Role } from "../service.ts";
import { deviceRoutes } from "./device-routes.ts";
import { discoveryRoutes } from "./discovery-routes.ts";

/** Answers questions about the fleet, apart from the dispatcher so that a heavy one cannot delay a call. */
export const registry: Role = {
  name: "registry",
  defaultPort: 7471,
  start(platform) {
    const routes = [...discoveryRoutes(platform), ...deviceRoutes(platform)];
    return { endpoints: new Map(endpointsFor(routes, platform.settings.limits, platform.log)) };
  },
};
