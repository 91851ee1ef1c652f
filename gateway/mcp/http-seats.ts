import { LRUCache } from "lru-cache";
import type { Fleet } from "../../client/index.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { Bearer, Upstream } from "../upstream.ts";
import { Seat } from "./seat.ts";
import type { ToolHost } from "../tools/tool.ts";

const MOST_SEATS = 1024;
/** A host over HTTP holds no connection, so it counts as there for this long after a call. */
const LINGER_MS = 600_000;
const ATTACH_MS = 5000;
const OVER_HTTP = { transport: "http" };

/** The gateway's devices for hosts that come over HTTP, one for each token. */
export class HttpSeats {
  private readonly seats = new LRUCache<string, Promise<Seat>>({
    max: MOST_SEATS,
    ttl: LINGER_MS,
    ttlAutopurge: true,
    updateAgeOnGet: true,
    dispose: (seat) => void seat.then((taken) => taken.leave()).catch(() => {}),
  });

  constructor(private readonly upstream: Upstream) {}

  /** Keeps a token's seat, if it has one. */
  touch({ id }: Bearer): void {
    void this.seats.get(id);
  }

  /** Mail needs no device, so a host that cannot have one lacks only its presence. */
  hostFor(bearer: Bearer, fleet: Fleet): Promise<ToolHost> {
    return this.seatFor(bearer, fleet).catch((error: Error) => ({
      awaited: new Set<string>(),
      setPresence: () => Promise.reject(error),
    }));
  }

  close(): void {
    this.seats.clear();
  }

  private seatFor(bearer: Bearer, fleet: Fleet): Promise<Seat> {
    const known = this.seats.get(bearer.id);
    if (known) return known;
    const seat = this.take(bearer, fleet);
    const forget = (): void => void (this.seats.peek(bearer.id) === seat && this.seats.delete(bearer.id));
    this.seats.set(bearer.id, seat);
    seat.then(({ closed }) => closed).then(forget, forget);
    return seat;
  }

  /** A call over HTTP must not push aside a device or a host that holds a stream under the same name. */
  private async take({ token, holder: { name, permissions } }: Bearer, fleet: Fleet): Promise<Seat> {
    const { role } = permissions!;
    if (role === "device")
      throw new FleetError("permission_denied", "A device's token has no presence but its status.");
    const known = await fleet.getDeviceStatus(name).catch((error: unknown) => {
      if (!(error instanceof FleetError && error.code === "not_found")) throw error;
    });
    if (
      known &&
      known.labels?.transport !== OVER_HTTP.transport &&
      (known.online || known.labels?.category !== "agent")
    )
      throw new FleetError(
        "conflict",
        `${quote(name)} is on the fleet through another connection. Set its presence there.`,
      );
    const attaching = new AbortController();
    const timer = setTimeout(() => attaching.abort(), ATTACH_MS);
    const options = { ...this.upstream.connectionFor(token), signal: attaching.signal };
    return Seat.take({ name, labels: { role, ...OVER_HTTP } }, options).finally(() => clearTimeout(timer));
  }
}
