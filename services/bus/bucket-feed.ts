import type { Clock } from "../../core/clock.ts";
import type { Bucket, Stored } from "./bucket.ts";
import type { Bus } from "./bus.ts";
import { Follower } from "./follower.ts";
import type { Entry } from "./jetstream.ts";
import { subjects } from "./subjects.ts";

/** Passes on every record of a bucket, and then each one that any process writes. */
export class BucketFeed {
  private readonly subject: string;
  private follower: Promise<Follower> | undefined;

  constructor(
    private readonly bucket: Bucket,
    private readonly bus: Bus,
    private readonly clock: Clock,
    /** May get a record twice, or after a newer one. */
    private readonly onRecord: (stored: Stored) => void,
  ) {
    this.subject = subjects.bucketChanges(bucket.name);
  }

  /** Resolves once all that was stored before this call has been passed on. The feed starts with its first. */
  async catchUp(): Promise<void> {
    this.follower ??= this.start().catch((error: unknown) => {
      this.follower = undefined;
      throw error;
    });
    await (await this.follower).catchUp();
  }

  /** Call after a write, so that the other processes need not wait for their next look. */
  announce(stored: Stored): void {
    this.onRecord(stored);
    this.bus.publish(this.subject, new Uint8Array());
  }

  private async start(): Promise<Follower> {
    const end = (await this.bucket.get(">"))?.revision ?? 0;
    await this.bucket.forEach(this.onRecord);
    const source = {
      next: async (after: number) => {
        const stored = await this.bucket.after(after);
        return stored && { ...stored, sequence: stored.revision, bytes: stored.value };
      },
      hear: (onHeard: (heard: undefined) => void) => this.bus.subscribe(this.subject, () => onHeard(undefined)),
    };
    return new Follower(source, end, (entry) => this.onRecord(entry as Entry & Stored), this.clock);
  }
}
