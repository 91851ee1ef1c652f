// The order of a fallback's attempts, and their idempotency keys.
import { FleetError } from "../errors.ts";

/**
 * Each stored attempt has the next numbered key, whichever device it goes to. So a repeat meets the first attempt's key
 * at once, even if a device that was offline is back, or the selector now matches others.
 */
export class FallbackOrder {
  private readonly waiting: string[];
  private stored = 0;
  private isRedirected = false;

  constructor(
    deviceIds: readonly string[],
    private readonly callersKey: string | undefined,
  ) {
    this.waiting = deviceIds.toReversed();
  }

  /** The device to try now. */
  get next(): string | undefined {
    return this.waiting.at(-1);
  }

  get key(): string | undefined {
    return this.callersKey && `${this.callersKey}\n#${this.stored}`;
  }

  get untried(): string[] {
    return this.waiting.toReversed();
  }

  /** If an error says that this key has called another device, that one becomes `next`. Returns whether it did. */
  redirect(error: unknown): boolean {
    const called = error instanceof FleetError && error.code === "conflict" && error.details.candidates?.[0]?.device_id;
    if (!called || called === this.next || this.isRedirected) return false;
    const place = this.waiting.indexOf(called);
    if (place !== -1) this.waiting.splice(place, 1);
    this.waiting.push(called);
    return (this.isRedirected = true);
  }

  /** An attempt that was not stored, such as one on an offline device, leaves its key to the next. */
  advance(wasStored: boolean): void {
    this.waiting.pop();
    this.isRedirected = false;
    if (wasStored) this.stored++;
  }
}

/** The first release named an attempt's key after its device. Gives that key, if this is an attempt's. */
export function attemptKeyOfFirstRelease(key: string, deviceId: string | undefined): string | undefined {
  const callersKey = /^(.+)\n#\d+$/s.exec(key)?.[1];
  return callersKey === undefined || deviceId === undefined ? undefined : `${callersKey}\n${deviceId}`;
}
