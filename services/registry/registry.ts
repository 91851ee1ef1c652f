import { endpointsFor } from "../server/api.ts";
import type { Role } from "../service.ts";
import { deviceRoutes } from "./device-routes.ts";
import { discoveryRoutes } from "./discovery-routes.ts";
import { identityRoute } from "../access/identity-route.ts";
import { auditRoute } from "./access/audit-route.ts";
import { tokenRoutes } from "./access/token-routes.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";

/** Answers questions about the fleet, apart from the dispatcher so that a heavy one cannot delay a call. */
export const registry: Role = {
  name: "registry",
  defaultPort: 7471,
  services: [RegistryService, AccessService],
  start(platform) {
    const routes = [
      ...discoveryRoutes(platform),
      ...deviceRoutes(platform),
      ...tokenRoutes(platform),
      auditRoute(platform),
      identityRoute,
    ];
    return { endpoints: new Map(endpointsFor(routes, platform)) };
  },
};
