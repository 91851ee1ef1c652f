import type { Clock } from "../../../core/clock.ts";
import type { Parcel } from "./flight.ts";
import { watchQueue } from "../../monitor/metrics.ts";

/** A call that must wait for longer than this is given back to its operation's log, where it outlasts this process. */
export const HOLD_IN_MEMORY_MS = 2000;
const MOST_HELD_BYTES = 64 * 2 ** 20;

interface Held {
  readonly parcel: Parcel;
  readonly deviceIds: string[];
  readonly bytes: number;
  readonly cancelTimer: () => void;
}

/** Holds calls until their firing time, for devices that cannot do that themselves. */
export class HeldCalls {
  /** Gives targets back to their operation's log. Resolves to false if that cannot be written. */
  defer: (parcel: Parcel, deviceIds: string[]) => Promise<boolean> = () => Promise.resolve(false);
  private deferring = 0;
  private readonly held = new Set<Held>();
  private bytes = 0;
  private closed = false;

  constructor(
    private readonly clock: Clock,
    /** Takes a call back, to be routed like a new one. */
    private readonly route: (parcel: Parcel, deviceIds: string[]) => void,
  ) {
    watchQueue("held_calls", () => this.held.size);
  }

  /** Whether no call is about to fire, or on its way back to its log. */
  get idle(): boolean {
    const soonMs = this.clock.now() + HOLD_IN_MEMORY_MS;
    return this.deferring === 0 && ![...this.held].some(({ parcel }) => parcel.call.fireAtMs! < soonMs);
  }

  has(chosen: (parcel: Parcel) => boolean): boolean {
    return [...this.held].some(({ parcel }) => chosen(parcel));
  }

  /** Resolves to false if there is no room. */
  async hold(parcel: Parcel, deviceIds: string[]): Promise<boolean> {
    if (!parcel.held && parcel.call.fireAtMs! - this.clock.now() > HOLD_IN_MEMORY_MS) {
      this.deferring++;
      if (await this.defer(parcel, deviceIds).finally(() => this.deferring--)) return true;
    }
    const bytes = 1024 + parcel.call.paramsJson.length + parcel.call.bindingsJson.length + 64 * deviceIds.length;
    if (this.closed || this.bytes + bytes > MOST_HELD_BYTES) return false;
    const cancelTimer = this.clock.after(parcel.call.fireAtMs! - this.clock.now(), () => this.letGo(held));
    const held = { parcel: { ...parcel, hops: 0, held: true }, deviceIds, bytes, cancelTimer };
    this.held.add(held);
    this.bytes += bytes;
    return true;
  }

  /** Gives back some calls before their time. */
  release(chosen: (parcel: Parcel) => boolean): void {
    for (const held of [...this.held]) if (chosen(held.parcel)) this.letGo(held);
  }

  /** Gives back every call, so that each follows its device or is accounted for, and takes no more. */
  close(): void {
    this.closed = true;
    this.release(() => true);
  }

  private letGo(held: Held): void {
    held.cancelTimer();
    this.held.delete(held);
    this.bytes -= held.bytes;
    this.route(held.parcel, held.deviceIds);
  }
}
