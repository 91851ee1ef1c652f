import { OperationFinder } from "../operations/finder.ts";
import { OperationLog } from "../operations/operation-log.ts";
import { RecentCalls } from "../operations/recent-calls.ts";
import { Views } from "../operations/views.ts";
import { endpointsFor } from "../server/api.ts";
import type { Role } from "../service.ts";
import { deviceRoutes } from "./device-routes.ts";
import { discoveryRoutes } from "./discovery-routes.ts";
import { identityRoute } from "../access/identity-route.ts";
import { auditRoute } from "./access/audit-route.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import { oauthRoutes } from "./access/oauth-routes.ts";
import { tokenRoutes } from "./access/token-routes.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { MessageService } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { StateService } from "../../proto/gen/fleetcall/v1/state_pb.ts";
import { Forgetting } from "./forgetting.ts";
import { labelRoute } from "./label-route.ts";
import { PostOffices } from "./mail/post-office.ts";
import { messageRoutes } from "./mail/routes.ts";
import { QueryService } from "../../proto/gen/fleetcall/v1/query_pb.ts";
import { queryRoute } from "./query-route.ts";
import { stateRoutes } from "./state/routes.ts";

/** Answers questions about the fleet, apart from the dispatcher so that a heavy one cannot delay a call. */
export const registry: Role = {
  name: "registry",
  defaultPort: 7471,
  services: [RegistryService, QueryService, AccessService, OAuthService, MessageService, StateService],
  start(platform) {
    const offices = new PostOffices(platform);
    const recent = new RecentCalls(platform);
    const finder = new OperationFinder(platform, new Views(new OperationLog(platform), platform), recent);
    const routes = [
      ...discoveryRoutes(platform),
      ...deviceRoutes(platform, new Forgetting(platform, offices)),
      labelRoute(platform),
      ...messageRoutes(platform, offices),
      ...stateRoutes(platform),
      ...tokenRoutes(platform),
      ...oauthRoutes(platform),
      queryRoute(platform, finder, recent),
      auditRoute(platform, finder, recent),
      identityRoute,
    ];
    return { endpoints: new Map(endpointsFor(routes, platform)) };
  },
};
