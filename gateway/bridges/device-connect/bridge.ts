import type { NodeConnectionOptions } from "@nats-io/transport-node";
import { Grants } from "../../../core/access/grants.ts";
import { rightsOf } from "../../../core/access/roles.ts";
import { DEFAULT_LIMITS } from "../../../core/limits.ts";
import type { Bridge } from "../kit/bridge.ts";
import { TheirBus } from "./bus.ts";
import { serveDiscovery } from "./discovery.ts";
import { Guests } from "./guests.ts";
import { Inbound } from "./inbound.ts";
import { Offered } from "./offered.ts";
import { relayEvents } from "./outbound-events.ts";

export interface DeviceConnectOptions {
  servers: readonly URL[];
  tenant: string;
  nats: NodeConnectionOptions;
}

/** Joins a Device Connect bus to the fleet, in both directions. */
export async function openDeviceConnect(
  bridge: Bridge,
  options: DeviceConnectOptions,
): Promise<{ close(): Promise<void> }> {
  const { fleet, token, ending } = bridge;
  const rights = rightsOf(token.role, token.allow.length > 0);
  const bus = await TheirBus.open(options.servers, options.tenant, options.nats, bridge.note);

  const isTheirs = (id: string): boolean => guests.get(id) !== undefined;
  const offered = new Offered(
    rights.has("discover") ? fleet : undefined,
    new Grants(token.allow, DEFAULT_LIMITS),
    bus,
    isTheirs,
  );
  const inbound = rights.has("call") ? new Inbound(bus, fleet, offered) : undefined;
  const guests: Guests = new Guests(bus, bridge, (id) => offered.ourId(id) !== undefined);
  const stopDiscovery = serveDiscovery(bus, guests, offered);
  const close = (): Promise<void> => {
    stopDiscovery();
    inbound?.close();
    guests.close();
    return bus.close();
  };
  try {
    await offered.refresh().catch((error: unknown) => bus.note("our devices", error));
    void offered.follow(ending);
    if (rights.has("subscribe")) await relayEvents(bus, fleet, offered, ending);
    await bus.flush();
    return { close };
  } catch (error) {
    await close();
    throw error;
  }
}
