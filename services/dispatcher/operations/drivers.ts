import { every } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { decode, encode } from "../../../core/wire.ts";
import { OperationNoteSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { bucketKey, tenantOfKey } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { Router } from "../devices/router.ts";
import { Driver } from "./driver.ts";
import { keyOf, type OperationLog, type OperationName } from "./operation-log.ts";
import type { Views } from "./views.ts";
import { watchQueue } from "../../monitor/metrics.ts";

const SEARCH_MS = 10_000;
/** A claim this old with no operation behind it is from a start that failed. */
const STALE_CLAIM_MS = 60_000;

/** Drives this dispatcher's rollouts and queues, and takes over those whose dispatcher has gone. */
export class Drivers {
  private readonly running = new Map<string, Promise<void>>();
  private searching: Promise<void> = Promise.resolve();
  private searchIsDue = false;

  constructor(
    private readonly platform: Platform,
    private readonly operations: OperationLog,
    private readonly views: Views,
    private readonly router: Router,
  ) {
    watchQueue("rollouts", () => this.running.size);
    platform.leases.changes.listen(() => this.searchSoon());
    const stopSearching = every(platform.clock, SEARCH_MS, () => this.searchSoon());
    platform.stopping.addEventListener("abort", stopSearching);
    this.searchSoon();
  }

  /** Notes who drives an operation, so that another dispatcher can find it if this one dies. */
  async claim({ tenant, id }: OperationName): Promise<void> {
    const { storage, leases, clock } = this.platform;
    const note = { format: STORE_FORMAT, correlationId: id, owner: leases.self.id, createdAtMs: clock.now() };
    await storage.unfinished.put(bucketKey(tenant, id), encode(OperationNoteSchema, note));
  }

  drive(name: OperationName, claimedAtMs = Infinity): void {
    const key = keyOf(name);
    if (this.running.has(key)) return;
    const run = this.run(name, claimedAtMs)
      .catch((error: unknown) => this.platform.log.warn({ ...name, reason: messageOf(error) }, "a rollout was put off"))
      .finally(() => this.running.delete(key));
    this.running.set(key, run);
  }

  /** After the process has begun to stop: resolves once no hand-over is under way. */
  async stopped(): Promise<void> {
    await Promise.all(this.running.values());
  }

  private async run(name: OperationName, claimedAtMs: number): Promise<void> {
    const { storage, clock, stopping } = this.platform;
    const held = this.views.strict(name);
    const { view } = held;
    try {
      if (claimedAtMs !== Infinity) await view.catchUp();
      if (view.state && claimedAtMs !== Infinity) await this.claim(name);
      if (view.state) await new Driver(this.platform, this.operations, this.router, view, view.state).run(stopping);
      const over = view.state ? view.state.pending === 0 : clock.now() - claimedAtMs > STALE_CLAIM_MS;
      if (over) await storage.unfinished.remove(bucketKey(name.tenant, name.id));
    } finally {
      held.release();
    }
  }

  private searchSoon(): void {
    if (this.searchIsDue) return;
    this.searchIsDue = true;
    this.searching = this.searching
      .then(() => new Promise(setImmediate))
      .then(() => this.search())
      .catch((error: unknown) => this.platform.log.debug({ reason: messageOf(error) }, "rollouts could not be listed"));
  }

  private async search(): Promise<void> {
    const { storage, leases, stopping } = this.platform;
    this.searchIsDue = false;
    if (stopping.aborted) return;
    await storage.unfinished.forEach(({ key, value }) => {
      const { correlationId, owner, createdAtMs } = checkFormat(decode(OperationNoteSchema, value), "A rollout");
      const orphaned = leases.leads && !leases.serving("dispatcher").some(({ processId }) => processId === owner);
      if (owner === leases.self.id || orphaned)
        this.drive({ tenant: tenantOfKey(key), id: correlationId }, createdAtMs);
    });
  }
}
