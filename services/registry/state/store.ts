import { create } from "@bufbuild/protobuf";
import { KeyedChanges } from "../../../core/changes.ts";
import { every } from "../../../core/clock.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { checkLimit } from "../../../core/limits.ts";
import { decode, encode } from "../../../core/wire.ts";
import { type StateRecord, StateRecordSchema } from "../../../proto/gen/fleetcall/store/v1/state_pb.ts";
import { type StateEntry, StateEntrySchema } from "../../../proto/gen/fleetcall/v1/state_pb.ts";
import type { Stored } from "../../store/bucket.ts";
import { Replica } from "../../store/replica.ts";
import { bucketKey, tenantOfKey } from "../../bus/subjects.ts";
import { onceLoaded } from "../../requests.ts";
import type { Platform } from "../../service.ts";

const KEY_BYTES = 512;
const TIDY_MS = 60_000;
/** How long a key that has gone stays in storage. */
const GONE_MS = 600_000;

/** A key as it stands now: without a value or a lock that has run out. */
export interface Held {
  readonly entry: StateEntry;
  readonly leaseId: string;
}

/** What is kept in memory of each key. */
interface Note {
  readonly key: string;
  /** When it will have, or had, neither a value nor a lock. */
  readonly endsAtMs: number;
}

function recordIn({ value }: Stored): StateRecord {
  return checkFormat(decode(StateRecordSchema, value), "A state value");
}

function noteOf(stored: Stored): Note {
  const { entry, writtenAtMs } = recordIn(stored);
  const { key, valueJson, expiresAtMs = Infinity, lock } = entry!;
  return { key, endsAtMs: Math.max(valueJson ? expiresAtMs : 0, lock?.expiresAtMs ?? 0) || writtenAtMs };
}

function storageKey(tenant: string, key: string): string {
  if (key !== "" && Buffer.byteLength(key) <= KEY_BYTES && !/[\p{Cc}\p{Cs}]/u.test(key)) return bucketKey(tenant, key);
  const rule = `Use 1 to ${KEY_BYTES} bytes of text, with no control characters.`;
  throw new FleetError("invalid_argument", `${quote(key)} is not a key. ${rule}`);
}

/** The shared keys. Values are read from storage each time; only the list of keys is copied. Their ends are steady times. */
export class StateStore {
  private readonly notes = new Map<string, Map<string, Note>>();
  private readonly changes = new KeyedChanges();
  private readonly replica: Replica<Note>;

  constructor(private readonly platform: Platform) {
    this.replica = new Replica(platform.store.state, platform, { read: noteOf });
    this.replica.changes.listen(({ key, value, earlier }) => {
      const notes = this.tenantNotes(tenantOfKey(key));
      if (value) notes.set(value.key, value);
      else notes.delete(earlier!.key);
      this.changes.notify(key);
    });
    every(platform.clock, TIDY_MS, () => void this.tidy().catch(() => {}));
  }

  async get(tenant: string, key: string): Promise<Held> {
    return this.heldIn(key, await this.platform.store.state.get(storageKey(tenant, key)));
  }

  /** `change` may be asked more than once, and leaves the key alone by giving nothing. */
  async update(tenant: string, key: string, change: (held: Held) => Held | undefined): Promise<Held> {
    const { steady, settings } = this.platform;
    const stored = await this.replica.update(storageKey(tenant, key), async (earlier) => {
      const changed = change(this.heldIn(key, earlier));
      if (changed && !earlier) {
        const noted = (await this.notesOf(tenant)).size;
        if (noted >= settings.limits.stateKeys)
          checkLimit(settings.limits, "stateKeys", (await this.keys(tenant, "", "")).length + 1);
      }
      return changed && encode(StateRecordSchema, { format: STORE_FORMAT, ...changed, writtenAtMs: steady.now() });
    });
    return this.heldIn(key, stored, 0);
  }

  /** In order. */
  async keys(tenant: string, prefix: string, after: string): Promise<string[]> {
    const notes = await this.notesOf(tenant);
    const nowMs = this.platform.steady.now();
    const keys = [...notes].flatMap(([key, { endsAtMs }]) => (endsAtMs > nowMs && key.startsWith(prefix) ? key : []));
    return keys.filter((key) => compareText(key, after) > 0).sort(compareText);
  }

  /** Gives what tells of writes to a key, and a test of whether there has been one since this call. */
  async watch(tenant: string, key: string): Promise<[ReturnType<KeyedChanges["of"]>, () => boolean]> {
    const notes = await this.notesOf(tenant);
    const known = notes.get(key);
    return [this.changes.of(storageKey(tenant, key)), () => notes.get(key) !== known];
  }

  private async notesOf(tenant: string): Promise<Map<string, Note>> {
    await onceLoaded(this.platform.clock, "the state", this.replica.catchUp());
    return this.tenantNotes(tenant);
  }

  private tenantNotes(tenant: string): Map<string, Note> {
    return this.notes.get(tenant) ?? this.notes.set(tenant, new Map()).get(tenant)!;
  }

  private heldIn(key: string, stored: Stored | undefined, nowMs = this.platform.steady.now()): Held {
    const { entry, leaseId = "" } = stored ? recordIn(stored) : {};
    const lock = entry?.lock && entry.lock.expiresAtMs > nowMs ? entry.lock : undefined;
    if (!entry?.valueJson || (entry.expiresAtMs ?? Infinity) <= nowMs)
      return { entry: create(StateEntrySchema, { key, lock }), leaseId };
    return { entry: { ...entry, revision: entry.revision || stored!.revision, lock }, leaseId };
  }

  private async tidy(): Promise<void> {
    for (const [tenant, notes] of this.notes) {
      for (const { key, endsAtMs } of notes.values()) {
        if (endsAtMs <= this.platform.steady.now() - GONE_MS) await this.replica.remove(bucketKey(tenant, key));
      }
    }
  }
}
