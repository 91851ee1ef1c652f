import { statfs } from "node:fs/promises";
import { type Clock, every } from "../../core/clock.ts";
import { StorageError } from "./jetstream.ts";

const LOOK_MS = 250;
const MB = 2 ** 20;

/**
 * The disk of a NATS server on this machine. A server whose write fails for lack of space turns JetStream off, and then
 * nothing can be read either, so writing stops a little before that.
 */
export class Disk {
  private freeBytes = Infinity;

  constructor(
    private readonly folder: string | undefined,
    private readonly leastFreeMegabytes: number,
    clock: Clock,
  ) {
    if (folder !== undefined) every(clock, LOOK_MS, () => void this.look());
  }

  async look(): Promise<void> {
    const space = this.folder === undefined ? undefined : await statfs(this.folder).catch(() => undefined);
    this.freeBytes = space ? space.bavail * space.bsize : Infinity;
  }

  checkRoom(): void {
    if (this.freeBytes >= this.leastFreeMegabytes * MB) return;
    const free = `${Math.floor(this.freeBytes / MB)} MB are free, and ${this.leastFreeMegabytes} must be`;
    throw new StorageError(`the disk is full (${free})`);
  }
}
