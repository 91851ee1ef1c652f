import { LRUCache } from "lru-cache";
import { effectOf, functionOf } from "../../../core/device.ts";
import { deviceKey } from "../../fleet/fleet-copy.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import type { Parcel } from "./flight.ts";
import type { Router } from "./router.ts";
import type { Session } from "./session.ts";
import { countCalls } from "../../monitor/metrics.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";

const MOST_PARKED_CALLS = 100_000;

/** Keeps the unanswered calls of a stream that has ended, which may never have arrived, for its device's return. */
export class Resender {
  private readonly parked = new LRUCache<string, Parcel[]>({
    maxSize: MOST_PARKED_CALLS,
    sizeCalculation: (parcels) => parcels.length,
    dispose: (parcels, _, why) => why !== "delete" && countCalls(Outcome.UNKNOWN, parcels.length),
  });

  constructor(
    private readonly platform: Pick<Platform, "fleet" | "steady">,
    private readonly router: Router,
  ) {
    platform.fleet.copy.changes.listen(({ tenant, id, attached }) => {
      if (attached && this.parked.size > 0) this.resend(tenant, id);
    });
  }

  /** `device` is as it was when it had the stream. */
  park({ principal: { tenant }, id, bootId, open }: Session, device: KnownDevice | undefined): void {
    if (open.size === 0) return;
    const all = [...open.values()].flatMap((flight) => (flight ? { ...flight.parcel, bootId, hops: 0 } : []));
    // A device without a boot id may run a call twice, which only for a stop is better than not at all.
    const parcels = all.filter(({ call }) => bootId !== "" || effectOf(functionOf(device, call.function)) === "stops");
    countCalls(Outcome.UNKNOWN, all.length - parcels.length);
    const leftMs = Math.max(...parcels.map(({ call }) => call.deadlineMs)) - this.platform.steady.now();
    if (leftMs <= 0) return countCalls(Outcome.UNKNOWN, parcels.length);
    this.parked.set(deviceKey(tenant, id), parcels, { ttl: Math.ceil(leftMs) });
    if (this.platform.fleet.copy.get(tenant, id)?.online) this.resend(tenant, id);
  }

  /** Lets go of the calls whose deadlines have passed. */
  sweep(): void {
    this.parked.purgeStale();
  }

  private resend(tenant: string, id: string): void {
    const parcels = this.parked.get(deviceKey(tenant, id)) ?? [];
    this.parked.delete(deviceKey(tenant, id));
    for (const parcel of parcels) {
      if (parcel.call.deadlineMs <= this.platform.steady.now()) continue;
      this.router.route({ ...parcel, call: { ...parcel.call, resent: true } }, [id]);
    }
  }
}
