import { Backoff } from "../../../core/backoff.ts";
import { messageOf } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { originOf } from "../../../core/operation/ids.ts";
import { Turns } from "../../../core/turns.ts";
import { decode, encode } from "../../../core/wire.ts";
import { OperationNoteSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { bucketKey, tenantOfKey } from "../../bus/subjects.ts";
import { deviceKey } from "../../fleet/fleet-copy.ts";
import { watchQueue } from "../../monitor/metrics.ts";
import type { Platform } from "../../service.ts";
import type { Stored } from "../../store/bucket.ts";
import { Replica } from "../../store/replica.ts";
import type { Parcel } from "../devices/flight.ts";
import type { Router } from "../devices/router.ts";
import { type Awaited, Driver } from "./driver.ts";
import { keyOf, type OperationLog, type OperationName } from "../../operations/operation-log.ts";
import type { Views } from "../../operations/views.ts";

/** A claim this old with no operation behind it is from a start that failed. */
const STALE_CLAIM_MS = 60_000;
const LOOK_FOR_START_MS = 1000;
/** A device's return can wake thousands of operations, and only this many read their logs at a time. */
const LOADS_AT_ONCE = 16;

/** Says which dispatcher drives an operation, so that another can take over if it dies. */
interface Claim {
  readonly name: OperationName;
  readonly owner: string;
  readonly createdAtMs: number;
  /** Set while the operation waits for approval: who made it. */
  readonly asker: string | undefined;
}

interface Sleeper {
  readonly name: OperationName;
  readonly deviceKeys: string[];
  /** Stands for the stops and the ended claims that it has been judged by. */
  readonly endings: string;
  readonly cancelTimer: () => void;
}

function claimIn({ key, value }: Stored): Claim {
  const {
    correlationId: id,
    owner,
    createdAtMs,
    caller,
    awaitsApproval,
  } = checkFormat(decode(OperationNoteSchema, value), "A rollout");
  return { name: { tenant: tenantOfKey(key), id }, owner, createdAtMs, asker: awaitsApproval ? caller : undefined };
}

/**
 * Drives this dispatcher's rollouts, queues and held calls, and takes over those whose dispatcher has gone. One that can
 * only wait is asleep: it holds a timer and its devices' names, and reads nothing.
 */
export class Drivers {
  private readonly claims: Replica<Claim>;
  private readonly running = new Map<string, { done: Promise<void>; again: boolean }>();
  private readonly asleep = new Map<string, Sleeper>();
  /** The sleeping operations that wait for each device. */
  private readonly awaiting = new Map<string, Set<string>>();
  private readonly loads = new Turns();
  private serial = 0;

  constructor(
    private readonly platform: Platform,
    private readonly operations: OperationLog,
    private readonly views: Views,
    private readonly router: Router,
  ) {
    const { fleet, leases, store, guards } = platform;
    watchQueue("rollouts", () => this.running.size + this.asleep.size);
    watchQueue(
      "approvals",
      () => this.claims.values().filter(({ asker, owner }) => asker !== undefined && owner === leases.self.id).length,
    );
    this.claims = new Replica(store.unfinished, platform, { read: claimIn });
    this.claims.changes.listen(({ value }) => value && this.takeIfOrphaned(value));
    this.claims.catchUp().catch(() => {});
    leases.changes.listen(() => this.review());
    fleet.copy.changes.listen(
      ({ tenant, id, attached }) => attached && this.awaiting.size > 0 && this.wakeFor(deviceKey(tenant, id)),
    );
    store.installation.newEpochs.listen(() => [...this.asleep.values()].forEach(({ name }) => this.drive(name)));
    router.cancellations.listen(({ tenant, callId }) => {
      const origin = originOf(callId);
      const sleeper =
        origin && "correlationId" in origin && this.asleep.get(keyOf({ tenant, id: origin.correlationId }));
      if (sleeper) this.drive(sleeper.name);
    });
    guards.changes.listen((tenant) => {
      for (const { name, endings } of [...this.asleep.values()])
        if (name.tenant === tenant && endings !== guards.of(tenant).endings) this.drive(name);
    });
    router.held.defer = (parcel, deviceIds) => this.defer(parcel, deviceIds);
  }

  /** Notes that this dispatcher drives an operation, and who is asking if it waits for approval. */
  async claim({ tenant, id }: OperationName, asker?: string): Promise<void> {
    const { leases, steady } = this.platform;
    const note = {
      format: STORE_FORMAT,
      correlationId: id,
      owner: leases.self.id,
      createdAtMs: steady.now(),
      caller: asker,
      awaitsApproval: asker !== undefined,
    };
    await this.claims.put(bucketKey(tenant, id), encode(OperationNoteSchema, note));
  }

  /** A tenant's operations that may wait for approval. With `fresh`, it reads storage first. */
  async unapproved(tenant: string, fresh: boolean): Promise<{ name: OperationName; asker: string }[]> {
    if (fresh) await this.claims.catchUp();
    return this.claims
      .values()
      .flatMap(({ name, asker }) => (name.tenant === tenant && asker !== undefined ? { name, asker } : []));
  }

  drive(name: OperationName): void {
    const key = keyOf(name);
    const running = this.running.get(key);
    if (running) return void (running.again = true);
    this.stopSleeping(key);
    const run = { again: false, done: Promise.resolve() };
    this.running.set(key, run);
    run.done = this.runUntilIdle(name, run).finally(() => this.running.delete(key));
  }

  /** Looks for operations that have lost their dispatcher, and for devices that are back along with theirs. */
  private review(): void {
    for (const claim of this.claims.values()) this.takeIfOrphaned(claim);
    for (const key of [...this.awaiting.keys()]) this.wakeFor(key);
  }

  /** After the process has begun to stop: resolves once no hand-over is under way. */
  async stopped(): Promise<void> {
    await Promise.all(Array.from(this.running.values(), ({ done }) => done));
  }

  /** Gives targets back to their operation's log until the firing time is near. Resolves to false if it cannot. */
  private async defer({ tenant, call, handover }: Parcel, deviceIds: string[]): Promise<boolean> {
    if (this.platform.store.installation.hasOldReaders) return false;
    const name = { tenant, id: call.correlationId };
    if (
      !(await this.claim(name).then(
        () => true,
        () => false,
      ))
    )
      return false;
    const entry = { case: "deferred", value: { function: call.function, deviceIds, handover } } as const;
    const written = await this.operations.append(name, entry);
    if (written.state === "unsure") this.operations.record(name, entry)?.whenStored(() => this.drive(name));
    this.drive(name);
    return written.state !== "refused";
  }

  private takeIfOrphaned({ name, owner }: Claim): void {
    const { leases } = this.platform;
    if (!leases.leads || owner === leases.self.id || this.running.has(keyOf(name))) return;
    if (!leases.serving("dispatcher").some(({ processId }) => processId === owner)) this.drive(name);
  }

  private wakeFor(key: string): void {
    const sleepers = this.awaiting.get(key);
    const slash = key.indexOf("/");
    if (!sleepers || !this.platform.fleet.copy.get(key.slice(0, slash), key.slice(slash + 1))?.online) return;
    for (const sleeper of [...sleepers]) this.drive(this.asleep.get(sleeper)!.name);
  }

  private sleep(name: OperationName, { deviceIds, untilMs }: Awaited): void {
    const { steady } = this.platform;
    const [key, deviceKeys] = [keyOf(name), deviceIds.map((id) => deviceKey(name.tenant, id))];
    this.asleep.set(key, {
      name,
      deviceKeys,
      endings: this.platform.guards.of(name.tenant).endings,
      cancelTimer: steady.after(untilMs - steady.now(), () => this.drive(name)),
    });
    for (const each of deviceKeys) this.awaiting.set(each, (this.awaiting.get(each) ?? new Set<string>()).add(key));
  }

  private stopSleeping(key: string): void {
    const sleeper = this.asleep.get(key);
    this.asleep.delete(key);
    sleeper?.cancelTimer();
    for (const each of sleeper?.deviceKeys ?? []) {
      const sleepers = this.awaiting.get(each);
      if (sleepers?.delete(key) && sleepers.size === 0) this.awaiting.delete(each);
    }
  }

  private async runUntilIdle(name: OperationName, run: { again: boolean }): Promise<void> {
    const { steady, stopping, log, fleet } = this.platform;
    for (const backoff = new Backoff(steady, 200); !stopping.aborted;) {
      try {
        run.again = false;
        const awaited = await this.runOnce(name);
        if (run.again || awaited?.deviceIds.some((id) => fleet.copy.get(name.tenant, id)?.online)) continue;
        this.running.delete(keyOf(name));
        return awaited && this.sleep(name, awaited);
      } catch (error) {
        log.debug({ ...name, reason: messageOf(error) }, "an operation was put off");
        await backoff.wait(stopping);
      }
    }
  }

  private async runOnce(name: OperationName): Promise<Awaited | undefined> {
    const { steady, stopping, leases } = this.platform;
    const key = bucketKey(name.tenant, name.id);
    const held = await this.loads.take(String(++this.serial % LOADS_AT_ONCE), () => this.views.current(name));
    try {
      const { view } = held;
      const claim = this.claims.get(key);
      if (!view.state && claim && steady.now() - claim.createdAtMs < STALE_CLAIM_MS)
        return { deviceIds: [], untilMs: steady.now() + LOOK_FOR_START_MS };
      if (view.state?.pending) {
        // Without room for the claim it still drives; another dispatcher that does so too does no harm.
        const asker = view.state.awaitsApproval ? view.state.started.caller?.name : undefined;
        if (claim?.owner !== leases.self.id || claim.asker !== asker) await this.claim(name, asker).catch(() => {});
        const awaited = await new Driver(this.platform, this.operations, this.router, view, view.state).run(stopping);
        if (view.state.pending > 0) return awaited;
      }
      await this.claims.remove(key);
      return undefined;
    } finally {
      held.release();
    }
  }
}
