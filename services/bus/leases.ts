import { Changes } from "../../core/changes.ts";
import { type Clock, every, pause } from "../../core/clock.ts";
import { SECOND_FORMAT } from "../../core/format.ts";
import type { SteadyClock } from "../../core/steady-clock.ts";
import { decode, encode } from "../../core/wire.ts";
import { type Lease, LeaseSchema } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Bus } from "./bus.ts";
import { subjects } from "./subjects.ts";

const TICK_MS = 1000;
/** Counted in ticks, not time, so that a process that was itself frozen does not declare all others dead. */
const TICKS_TO_LAPSE = 6;
/** A process that has not confirmed by then is left to catch up by itself. */
const GIVE_WAY_MS = 2000;

export interface Self {
  readonly id: string;
  readonly role: string;
  readonly url: string;
  readonly storeDomain: () => string;
}

/** Listens for longer than the pause between two leases, without making this process known. */
export async function firstLeaseHeard(bus: Bus, clock: Clock): Promise<Lease | undefined> {
  const heard = new AbortController();
  const stop = bus.subscribe(subjects.leases, (message) => {
    const lease = decode(LeaseSchema, message);
    if (!lease.ended) heard.abort(lease);
  });
  await pause(clock, 2 * TICK_MS, heard.signal);
  stop();
  return heard.signal.reason as Lease | undefined;
}

/** Which processes are alive. Leases travel on core NATS, so they need no storage. */
export class Leases {
  /** Each lease of another process, as it is heard. */
  readonly renewals = new Changes<Lease>();
  /** A process has come or gone, or begun or ceased to take work. */
  readonly changes = new Changes();
  /** The sequence of this process's latest announcement. */
  announced = 0;
  private readonly peers = new Map<string, { lease: Lease; silentTicks: number }>();
  private connectedTicks = 0;
  private serves = false;
  /** Until then it takes its steady time from the processes that were there before it. */
  private everSettled = false;
  private readonly cleanups: (() => void)[];

  constructor(
    readonly self: Self,
    private readonly bus: Bus,
    private readonly clock: SteadyClock,
  ) {
    this.cleanups = [
      bus.subscribe(subjects.leases, (message) => this.hear(decode(LeaseSchema, message))),
      bus.reconnections.listen(() => this.join()),
      every(clock, TICK_MS, () => this.tick()),
    ];
  }

  /** Makes this process known, and asks the others to do the same at once. */
  join(): void {
    this.connectedTicks = 0;
    for (const peer of this.peers.values()) peer.silentTicks = 0;
    this.callRoll();
  }

  /** Asks the others for their leases at once. */
  callRoll(): void {
    this.renew({ joining: true });
  }

  isAlive(processId: string): boolean {
    return processId === this.self.id || this.peers.has(processId);
  }

  /** Whether this process has listened for long enough to say that one it has not heard is dead. */
  get settled(): boolean {
    return this.connectedTicks >= TICKS_TO_LAPSE;
  }

  /** The other live processes. */
  others(): Lease[] {
    return Array.from(this.peers.values(), ({ lease }) => lease);
  }

  /** The other processes of a role that take work, those heard most lately first. */
  serving(role: string): Lease[] {
    return [...this.peers.values()]
      .filter(({ lease }) => lease.role === role && lease.serving)
      .sort((one, other) => Math.max(one.silentTicks, 1) - Math.max(other.silentTicks, 1))
      .map(({ lease }) => lease);
  }

  /** Whether a chore that one process of this role should do falls to this one. For a moment, two may think so. */
  get leads(): boolean {
    return this.serves && this.serving(this.self.role).every(({ processId }) => processId > this.self.id);
  }

  /**
   * Publishes, and resolves once every other live process, or every one of a role, has responded with its id or has had its
   * chance to. The result says whether all did.
   */
  tellOthers(subject: string, message: Uint8Array, role?: string): Promise<boolean> {
    const others = this.bus.connected ? this.others().filter((lease) => lease.role === (role ?? lease.role)) : [];
    const awaited = new Set(others.map(({ processId }) => processId));
    return new Promise((resolve) => {
      const end = (): void => {
        cancel();
        stopGathering();
        resolve(awaited.size === 0);
      };
      const stopGathering = this.bus.gather(subject, message, (processId) => {
        if (awaited.delete(processId) && awaited.size === 0) end();
      });
      const cancel = this.clock.after(awaited.size === 0 ? 0 : GIVE_WAY_MS, end);
    });
  }

  /** Says that this process takes work. */
  serve(): void {
    this.serves = true;
    this.renew();
    this.changes.notify();
  }

  /** Says that this process takes no new work. */
  drain(): void {
    this.serves = false;
    this.renew();
  }

  end(): void {
    for (const cleanup of this.cleanups) cleanup();
    this.renew({ ended: true });
  }

  private renew(flags: { joining?: boolean; ended?: boolean } = {}): void {
    const { id: processId, role, url, storeDomain } = this.self;
    const { announced, serves: serving } = this;
    const time = this.everSettled && { wallAtMs: this.clock.toWall(this.clock.now()), clockSkewMs: this.clock.skewMs };
    const abilities = { leafMaxPayload: this.bus.limit.ownLeafLimit, readsFormat: SECOND_FORMAT };
    const lease = {
      processId,
      role,
      url,
      storeDomain: storeDomain(),
      announced,
      serving,
      ...abilities,
      ...time,
      ...flags,
    };
    this.bus.publish(subjects.leases, encode(LeaseSchema, lease));
  }

  private hear(lease: Lease): void {
    const known = this.peers.get(lease.processId)?.lease;
    if (lease.ended) this.peers.delete(lease.processId);
    else this.peers.set(lease.processId, { lease, silentTicks: 0 });
    if (!this.everSettled && lease.wallAtMs > 0) this.clock.agreeWith(lease.wallAtMs, lease.clockSkewMs);
    if (lease.leafMaxPayload > 0) this.bus.limit.adopt(lease.leafMaxPayload);
    if (lease.joining) this.renew();
    if (!lease.ended) this.renewals.notify(lease);
    if (lease.ended || known?.serving !== lease.serving) this.changes.notify();
  }

  private tick(): void {
    if (!this.bus.connected) {
      this.connectedTicks = 0;
      return;
    }
    this.everSettled ||= this.settled;
    this.renew();
    const before = this.peers.size;
    for (const [id, peer] of this.peers) if (++peer.silentTicks > TICKS_TO_LAPSE) this.peers.delete(id);
    if (++this.connectedTicks === TICKS_TO_LAPSE || this.peers.size < before) this.changes.notify();
  }
}
