import { statfs } from "node:fs/promises";
import { type Clock, every } from "../../core/clock.ts";

const LOOK_MS = 250;

/**
 * The disk of a NATS server on this machine. A server whose write fails for lack of space turns JetStream off, and then
 * nothing can be read either, so writing stops a little before that.
 */
export class Disk {
  /** Beyond the reserve. Below zero, writes must stop. */
  spareBytes = Infinity;

  constructor(
    private readonly folder: string | undefined,
    readonly reserveBytes: number,
    clock: Clock,
  ) {
    if (folder !== undefined) every(clock, LOOK_MS, () => void this.look());
  }

  async look(): Promise<void> {
    const space = this.folder === undefined ? undefined : await statfs(this.folder).catch(() => undefined);
    this.spareBytes = space ? space.bavail * space.bsize - this.reserveBytes : Infinity;
  }
}
