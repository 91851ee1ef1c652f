import type { Clock } from "../../../core/clock.ts";
import type { Parcel } from "./flight.ts";
import { watchQueue } from "../../monitor/metrics.ts";

const MOST_HELD_BYTES = 64 * 2 ** 20;

interface Held {
  readonly parcel: Parcel;
  readonly deviceIds: string[];
  readonly bytes: number;
  readonly cancelTimer: () => void;
}

/** Holds calls until their firing time, for devices that cannot do that themselves. */
export class HeldCalls {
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

  /** Returns false if there is no room. */
  hold(parcel: Parcel, deviceIds: string[]): boolean {
    const bytes = 1024 + parcel.call.paramsJson.length + parcel.call.bindingsJson.length + 64 * deviceIds.length;
    if (this.closed || this.bytes + bytes > MOST_HELD_BYTES) return false;
    const cancelTimer = this.clock.after(parcel.call.fireAtMs! - this.clock.now(), () => this.letGo(held));
    const held = { parcel, deviceIds, bytes, cancelTimer };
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
