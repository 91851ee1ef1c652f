import { once } from "node:events";
import type { NodeConnectionOptions } from "@nats-io/transport-node";
import { pino } from "pino";
import { connect, type ConnectOptions } from "../../../client/index.ts";
import { Grants } from "../../../core/access/grants.ts";
import { rightsOf } from "../../../core/access/roles.ts";
import { FleetError } from "../../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../../core/limits.ts";
import { nodePlatform } from "../../../edge-agent/node-platform.ts";
import { TheirBus } from "./bus.ts";
import { serveDiscovery } from "./discovery.ts";
import { Guests } from "./guests.ts";
import { Inbound } from "./inbound.ts";
import { Offered } from "./offered.ts";
import { relayEvents } from "./outbound-events.ts";
import { tokenEnd } from "../../../client/access/token-end.ts";

export interface BridgeOptions {
  /** Our side. */
  connection: ConnectOptions;
  /** Their side. */
  servers: readonly URL[];
  tenant: string;
  nats: NodeConnectionOptions;
  onReady(): void;
}

/** Joins a Device Connect bus to the fleet, until `signal` aborts. Throws if its token is refused, then or later. */
export async function runBridge(options: BridgeOptions, signal: AbortSignal): Promise<void> {
  const log = pino({ base: { role: "bridge" } }, pino.destination(2));
  const fleet = connect({ ...options.connection, exactIntegers: true });
  const { role, allow } = await fleet.access.whoami();
  const rights = rightsOf(role, allow.length > 0);
  if (!rights.has("attach"))
    throw new FleetError(
      "permission_denied",
      `A ${role} cannot attach devices. Give the bridge a device token with --id '*'.`,
    );
  const platform = { ...(await nodePlatform(options.connection)), guests: true };
  const bus = await TheirBus.open(options.servers, options.tenant, options.nats, log);

  const isTheirs = (id: string): boolean => guests.get(id) !== undefined;
  const offered = new Offered(
    rights.has("discover") ? fleet : undefined,
    new Grants(allow, DEFAULT_LIMITS),
    bus,
    isTheirs,
  );
  const inbound = rights.has("call") ? new Inbound(bus, fleet, offered) : undefined;
  const guests: Guests = new Guests(bus, platform, (id) => offered.ourId(id) !== undefined);
  const stopDiscovery = serveDiscovery(bus, guests, offered);
  const ending = new AbortController();
  try {
    await offered.refresh().catch((error: unknown) => bus.note("our devices", error));
    void offered.follow(ending.signal);
    if (rights.has("subscribe")) await relayEvents(bus, fleet, offered, ending.signal);
    await bus.flush();
    options.onReady();
    if (!signal.aborted) await Promise.race([once(signal, "abort"), tokenEnd(fleet, ending.signal)]);
  } finally {
    ending.abort();
    stopDiscovery();
    inbound?.close();
    await guests.close();
    await Promise.all([bus.close(), fleet.close()]);
  }
}
