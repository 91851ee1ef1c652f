// Services that hear each other but store in different JetStream domains would not know each other's stops.
import type { Logger } from "pino";
import type { Clock } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { Lease } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Bus } from "../bus/bus.ts";
import { firstLeaseHeard, type Leases } from "../bus/leases.ts";

const nameOf = (domain: string): string =>
  domain ? `the JetStream domain ${quote(domain)}` : "a JetStream with no domain";

function conflictWith(own: string, other: Lease | undefined): string | undefined {
  if (other?.storeDomain === undefined || other.storeDomain === own) return undefined;
  const cause = `This service would store in ${nameOf(own)}, but the ${other.role} at ${other.url} stores in ${nameOf(other.storeDomain)}.`;
  return `${cause} Give all services the same FLEETCALL_NATS_DOMAIN.`;
}

/** Rejects before a second store is made. It listens for a moment, so only where there are domains. */
export async function requireSameDomain(own: string, bus: Bus, clock: Clock): Promise<void> {
  const conflict = own && conflictWith(own, await firstLeaseHeard(bus, clock));
  if (conflict) throw new FleetError("connection_error", conflict, { sent: false });
}

/** For services that started together, or while the leaf connection was down. Gives the present conflict, if there is one. */
export function watchDomains(leases: Leases, log: Logger): () => string | undefined {
  const conflict = (): string | undefined =>
    leases
      .others()
      .map((other) => conflictWith(leases.self.storeDomain(), other))
      .find(Boolean);
  leases.changes.listen(() => {
    const reason = conflict();
    if (reason) log.error({ reason }, "services use different stores");
  });
  return conflict;
}
