// During a rolling upgrade, services of release 0.1.0 share the store with this one. See docs/upgrade.md.
import { SECOND_FORMAT } from "../../core/format.ts";
import type { Lease } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Leases } from "../bus/leases.ts";
import { watchGauge } from "../monitor/metrics.ts";
import type { Platform } from "../service.ts";

/** The live services of release 0.1.0. One that is stopping counts, since it still holds devices. */
export const outdatedServices = (leases: Leases): Lease[] =>
  leases.others().filter(({ readsFormat }) => readsFormat < SECOND_FORMAT);

/** Tells the store, the log and the metrics whether there are any. */
export function watchOutdated({ leases, store, log }: Pick<Platform, "leases" | "store" | "log">): void {
  const help = "The live services of an earlier release. New guards are held back until there are none.";
  watchGauge("fleetcall_outdated_services", help, () => outdatedServices(leases).length);
  leases.changes.listen(() => {
    const services = outdatedServices(leases).map(({ role, url }) => `${role} ${url}`);
    const hasOldReaders = services.length > 0;
    if (hasOldReaders === store.installation.hasOldReaders) return;
    store.installation.hasOldReaders = hasOldReaders;
    if (hasOldReaders) log.warn({ services }, "services of release 0.1.0 are running, and do not obey stops or rules");
    else log.info("the last service of release 0.1.0 has gone");
  });
}
