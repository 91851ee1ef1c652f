// The list of operations and the history of calls are written behind. This lets a reader see its own calls in them.
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { subjects } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";

const FLUSH_MS = 1500;

/** Resolves once all of a tenant's calls so far are stored, or `signal` aborts. */
type Flush = (signal: AbortSignal, tenant: string) => Promise<unknown>;

export class RecentCalls {
  /** `flushes` are given in a dispatcher. */
  constructor(
    private readonly platform: Pick<Platform, "bus" | "leases" | "clock">,
    private readonly flushes?: { list: Flush; history: Flush },
  ) {
    if (!flushes) return;
    platform.bus.subscribe(subjects.callFlushes, (tenant, respond) => {
      void this.storedHere(Buffer.from(tenant).toString()).then((done) => done && respond(platform.leases.self.id));
    });
  }

  /** Resolves to whether every dispatcher has stored a tenant's calls so far. It waits two seconds at most. */
  async stored(tenant: string): Promise<boolean> {
    const others = this.platform.leases.tellOthers(subjects.callFlushes, Buffer.from(tenant), "dispatcher");
    return (await Promise.all([this.storedHere(tenant), others])).every(Boolean);
  }

  /** Like `stored`, for the list of the operations that this process has started. */
  listedHere(tenant: string): Promise<boolean> {
    return this.flush(tenant, ["list"]);
  }

  private storedHere(tenant: string): Promise<boolean> {
    return this.flush(tenant, ["list", "history"]);
  }

  private flush(tenant: string, logs: ("list" | "history")[]): Promise<boolean> {
    return withTimeLimit(timeLimit(this.platform.clock, FLUSH_MS), async (signal) => {
      await Promise.all(logs.map(async (log) => this.flushes?.[log](signal, tenant)));
      return !signal.aborted;
    });
  }
}
