import { EventService } from "../../../proto/gen/fleetcall/v1/events_pb.ts";
import { type Route, streaming } from "../../server/api.ts";
import { untilStopping } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { subscribe } from "../events/subscriptions.ts";

export function eventRoutes(platform: Platform): Route[] {
  return [
    streaming(EventService.method.subscribe, (request, { principal, signal }) =>
      untilStopping(platform, signal, (limit) => subscribe(platform, request, { principal, signal: limit })),
    ),
  ];
}
