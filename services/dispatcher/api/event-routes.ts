import { timeLimit } from "../../../core/time-limit.ts";
import { EventService } from "../../../proto/gen/fleetcall/v1/events_pb.ts";
import { type Route, streaming } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { Subscriptions } from "../events/subscriptions.ts";
import { stoppingError } from "./waits.ts";

export function eventRoutes(platform: Platform): Route[] {
  const subscriptions = new Subscriptions(platform);
  return [
    streaming(EventService.method.subscribe, async function* (request, asked) {
      const limit = timeLimit(platform.clock, Infinity, asked.signal, platform.stopping);
      try {
        yield* subscriptions.subscribe(request, { ...asked, signal: limit.signal });
      } finally {
        limit.release();
      }
      throw stoppingError();
    }),
  ];
}
