import { create } from "@bufbuild/protobuf";
import { Changes } from "../../core/changes.ts";
import { every } from "../../core/clock.ts";
import { checkFormat, STORE_FORMAT } from "../../core/format.ts";
import { Guard, GuardSet } from "../../core/guard/guard-set.ts";
import { kindOfId } from "../../core/guard/ids.ts";
import { decode, encode } from "../../core/wire.ts";
import { GuardRecordSchema, type StoredGuard } from "../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import { bucketKey, subjects } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import { Replica } from "../store/replica.ts";

/** How often a stop that storage has not taken is announced and written again. */
const REPEAT_MS = 1000;
/** Stands in for an id in the key of a tenant's claims. No rule can have it as its name. */
const ALL_CLAIMS = "*";
const NONE = new GuardSet([], 0);

/** The guards under one key. */
interface Page {
  readonly tenant: string;
  readonly guards: readonly Guard[];
}

const keyOf = (tenant: string, id: string): string => bucketKey(tenant, kindOfId(id) === "claim" ? ALL_CLAIMS : id);

function pageIn(bytes: Uint8Array): Page {
  const { tenant, guards } = checkFormat(decode(GuardRecordSchema, bytes), "A guard");
  return { tenant, guards: guards.map((stored) => new Guard(stored)) };
}

const bytesOf = (tenant: string, guards: StoredGuard[]): Uint8Array =>
  encode(GuardRecordSchema, create(GuardRecordSchema, { format: STORE_FORMAT, tenant, guards }));
const write = ({ tenant, guards }: Page): Uint8Array =>
  bytesOf(
    tenant,
    guards.map(({ stored }) => stored),
  );

/** Of two versions of one stop, a release counts most, and what devices remember of it least. */
const rankOf = (stop: StoredGuard | undefined): number =>
  !stop ? 0 : stop.endedAtMs !== undefined ? 3 : stop.selector ? 2 : 1;

/**
 * The guards, with a copy in every process, so that admitting a call needs neither the registry nor storage. A stop goes to
 * the copies first, and every process that has it keeps trying to store it.
 */
export class Guards {
  /** A tenant whose guards have changed. */
  readonly changes = new Changes<string>();
  private readonly records: Replica<Page>;
  private readonly stored = new Map<string, Map<string, Page>>();
  private readonly unstored = new Map<string, Page>();
  private readonly storing = new Map<string, Promise<void>>();
  private readonly sets = new Map<string, GuardSet>();
  private readonly expiries = new Map<string, () => void>();

  constructor(private readonly platform: Pick<Platform, "store" | "leases" | "clock" | "steady" | "bus">) {
    const { store, bus, leases, clock } = platform;
    this.records = new Replica(store.guards, platform, {
      read: ({ value }) => pageIn(value),
      writeBack: write,
      confirmed: true,
    });
    this.records.changes.listen(({ key, value, earlier }) => this.takeStored(key, value, (value ?? earlier)!.tenant));
    bus.subscribe(subjects.stops, (message, respond) => {
      this.takeUnstored(pageIn(message));
      respond(leases.self.id);
    });
    leases.changes.listen(() => this.announceUnstored());
    every(clock, REPEAT_MS, () => {
      this.announceUnstored();
      for (const page of this.unstored.values()) void this.store(page);
    });
  }

  get unstoredStops(): number {
    return this.unstored.size;
  }

  load(): Promise<void> {
    return this.records.catchUp();
  }

  of(tenant: string): GuardSet {
    const set = this.sets.get(tenant);
    if (set) return set;
    return this.stored.has(tenant) || this.unstored.size > 0 ? this.build(tenant) : NONE;
  }

  /** The guards in force, in all tenants. */
  standing(): Guard[] {
    const tenants = new Set([...this.stored.keys(), ...Array.from(this.unstored.values(), ({ tenant }) => tenant)]);
    return [...tenants].flatMap((tenant) => this.of(tenant).standing);
  }

  /** The present, but later than every stop and every end of a claim so far, even if another clock timed those. */
  now(tenant: string): number {
    return Math.max(this.platform.steady.now(), this.of(tenant).lastEndingMs + 0.001);
  }

  isStored(tenant: string, id: string): boolean {
    return !this.unstored.has(keyOf(tenant, id));
  }

  /** The stop is in force here when this returns. `told` resolves once the others have it, and `tried` after one write. */
  latch(tenant: string, stop: StoredGuard): { told: Promise<unknown>; tried: Promise<unknown> } {
    const page = { tenant, guards: [new Guard(stop)] };
    const told = this.platform.leases.tellOthers(subjects.stops, write(page));
    this.takeUnstored(page);
    const stored = new Promise<void>((resolve) => {
      const stopListening = this.changes.listen(() => this.isStored(tenant, stop.id) && (stopListening(), resolve()));
      void this.store(page).then(() => (stopListening(), resolve()));
    });
    return { told, tried: stored };
  }

  /**
   * Stores what `change` makes of the guards that share a record with this id, unless that is nothing, and resolves once every
   * process has it. It may be asked again. An `urgent` change is stored even if the store is full.
   */
  async update(
    tenant: string,
    id: string,
    change: (earlier: StoredGuard[]) => StoredGuard[] | undefined,
    urgent = false,
  ): Promise<void> {
    const changeBytes = (earlier: { value: Uint8Array } | undefined): Uint8Array | undefined => {
      const changed = change(earlier ? pageIn(earlier.value).guards.map(({ stored }) => stored) : []);
      return changed && bytesOf(tenant, changed);
    };
    await this.records.update(keyOf(tenant, id), changeBytes, urgent);
  }

  /** Removes the records whose guards all ended before a time. */
  async forgetEnded(beforeMs: number): Promise<void> {
    for (const pages of [...this.stored.values()]) {
      for (const [key, { guards }] of pages) {
        if (guards.every(({ endsAtMs }) => endsAtMs < beforeMs)) await this.records.remove(key);
      }
    }
  }

  private takeStored(key: string, page: Page | undefined, tenant: string): void {
    const pages = this.stored.get(tenant) ?? new Map<string, Page>();
    if (page) this.stored.set(tenant, pages.set(key, page));
    else if (pages.delete(key) && pages.size === 0) this.stored.delete(tenant);
    if (rankOf(page?.guards[0]?.stored) >= rankOf(this.unstored.get(key)?.guards[0]!.stored)) this.unstored.delete(key);
    this.changed(tenant);
  }

  private takeUnstored(page: Page): void {
    const { stored: stop } = page.guards[0]!;
    const key = keyOf(page.tenant, stop.id);
    if (rankOf(stop) <= rankOf((this.unstored.get(key) ?? this.records.get(key))?.guards[0]?.stored)) return;
    this.unstored.set(key, page);
    this.changed(page.tenant);
  }

  private announceUnstored(): void {
    for (const page of this.unstored.values()) this.platform.bus.publish(subjects.stops, write(page));
  }

  /** A failure is left to the next try. */
  private store({ tenant, guards }: Page): Promise<void> {
    const { stored: stop } = guards[0]!;
    const key = keyOf(tenant, stop.id);
    const storing =
      this.storing.get(key) ??
      this.update(tenant, stop.id, ([earlier]) => (rankOf(stop) > rankOf(earlier) ? [stop] : undefined), true)
        .catch(() => {})
        .finally(() => this.storing.delete(key));
    this.storing.set(key, storing);
    return storing;
  }

  private changed(tenant: string): void {
    this.sets.delete(tenant);
    this.changes.notify(tenant);
  }

  private build(tenant: string): GuardSet {
    const { steady } = this.platform;
    const pages = new Map([...(this.stored.get(tenant) ?? []), ...this.unstored]);
    const guards = [...pages.values()].flatMap((page) => (page.tenant === tenant ? page.guards : []));
    const set = new GuardSet(guards, steady.now());
    this.sets.set(tenant, set);
    this.expiries.get(tenant)?.();
    if (set.staleAtMs < Infinity)
      this.expiries.set(
        tenant,
        steady.after(set.staleAtMs - steady.now(), () => this.changed(tenant)),
      );
    return set;
  }
}
