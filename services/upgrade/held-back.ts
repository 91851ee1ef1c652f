// The requests whose promise a service of release 0.1.0 would break.
import type { DescMethod, MessageInitShape } from "@bufbuild/protobuf";
import { FleetError } from "../../core/errors.ts";
import { type EstopResponseSchema, GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { MessageService } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { StorageService } from "../../proto/gen/fleetcall/v1/storage_pb.ts";
import type { Leases } from "../bus/leases.ts";
import type { Route } from "../server/api.ts";
import type { Platform } from "../service.ts";
import { outdatedServices } from "./outdated.ts";

/** With what such a service would do. */
const REFUSED = new Map<DescMethod, string>([
  [GuardService.method.addRule, "ignore a rule"],
  [GuardService.method.claim, "ignore a claim"],
  [RegistryService.method.labelDevices, "ignore operators' labels"],
  [MessageService.method.resolveRecipients, "serve a sealed message without its body"],
  [OAuthService.method.authorizeClient, "refuse an OAuth client"],
  [StorageService.method.trimStorage, "not tell their readers what was deleted"],
]);

type StopResponse = MessageInitShape<typeof EstopResponseSchema>;

function checkUpgraded(leases: Leases, harm: string): void {
  const { length } = outdatedServices(leases);
  if (length === 0) return;
  const cause = `Services of release 0.1.0 are still running (${length}), and they would ${harm}.`;
  throw new FleetError("conflict", `${cause} Nothing was changed. Try again once the upgrade is finished.`);
}

function checkLatched(leases: Leases, { guardId, report }: StopResponse): void {
  const { length } = outdatedServices(leases).filter(({ role }) => role === "dispatcher");
  if (length === 0) return;
  const { correlationId = "" } = report?.operation ?? {};
  const message = [
    `The stop functions were called, and "fleetcall await ${correlationId}" shows which devices confirmed.`,
    `The stop ${guardId} stands, but dispatchers of release 0.1.0 are still running (${length}) and ignore it.`,
    "Calls through them can still move the devices. End those dispatchers now.",
  ];
  throw new FleetError("conflict", message.join(" "), { sent: true, correlation_id: correlationId });
}

/** The route, refused while an upgrade is under way if it has to be. A stop is made all the same, and then says what it lacks. */
export function heldBack(route: Route, { leases }: Platform): Route {
  const harm = REFUSED.get(route.method);
  if (route.kind === "unary" && harm) {
    return {
      ...route,
      answer(request, asked) {
        checkUpgraded(leases, harm);
        return route.answer(request, asked);
      },
    };
  }
  if (route.kind === "unary" || route.method !== GuardService.method.estop) return route;
  return {
    ...route,
    async *answer(request, asked) {
      let last: StopResponse = {};
      for await (const response of route.answer(request, asked)) yield (last = response as StopResponse);
      checkLatched(leases, last);
    },
  };
}
