import { LRUCache } from "lru-cache";
import { type Capability, effectiveLabels, type Labels } from "../../core/device.ts";
import { located, parseStatus } from "../../core/fleet/status.ts";
import type { GuardedDevice } from "../../core/guard/guard-set.ts";
import { type JsonObject, parseExactJson } from "../../core/json.ts";
import { labelsFromJson, labelsFromWire, labelsToJson, NO_LABELS } from "../../core/labels.ts";
import { decode } from "../../core/wire.ts";
import { CapabilitiesSchema, type DeviceRecord, type Profile } from "../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Capability as WireCapability } from "../../proto/gen/fleetcall/v1/common_pb.ts";

interface SharedCapabilities {
  readonly bytes: Uint8Array;
  readonly functions: readonly Capability[];
  readonly events: readonly Capability[];
}

const sharedCapabilities = new LRUCache<string, SharedCapabilities>({
  maxSize: 32 * 2 ** 20,
  sizeCalculation: ({ bytes }) => bytes.length + 256,
});

/** Also swaps the profile's bytes for the shared ones. */
function shareCapabilities(profile: Profile): SharedCapabilities {
  const encoded = profile.capabilities;
  const key = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length).toString("latin1");
  let shared = sharedCapabilities.get(key);
  if (!shared) {
    const read = ({ name, description, schemaJson, labels, streams, timeoutMs }: WireCapability): Capability => ({
      name,
      description,
      schemaJson,
      streams,
      timeoutMs,
      labels: labelsFromWire(labels),
    });
    const { functions, events } = decode(CapabilitiesSchema, encoded);
    // The copy lets go of the large message that the bytes came in.
    shared = { bytes: Uint8Array.from(encoded), functions: functions.map(read), events: events.map(read) };
    sharedCapabilities.set(key, shared);
  }
  profile.capabilities = shared.bytes;
  return shared;
}

/** What operators have stored for a device. */
export interface Assigned {
  readonly labels: Labels;
  readonly stopIds: readonly string[];
}

const UNASSIGNED: Assigned = { labels: NO_LABELS, stopIds: [] };

const objectIn = (json: string): JsonObject => (json === "" ? {} : (parseExactJson(json) as JsonObject));

/**
 * A device's record, as selectors and predicates see it. A new status is written into it. Any change that an index or a
 * guard could depend on makes a new one.
 */
export class KnownDevice implements GuardedDevice {
  readonly id: string;
  readonly labels: Labels;
  /** Its labels as they would be if operators had given it none. */
  readonly ownLabels: Labels;
  readonly identity: JsonObject;
  /** What its status gives, even if a declared label takes precedence. Empty for none. */
  readonly location: string;
  readonly functions: readonly Capability[];
  readonly events: readonly Capability[];
  private cachedLabelsJson: string | undefined;
  private cachedStatus: JsonObject | undefined;

  constructor(
    readonly record: DeviceRecord,
    readonly profile: Profile,
    private readonly leases: { isAlive(processId: string): boolean },
    earlier: KnownDevice | undefined,
    private readonly assigned = UNASSIGNED,
  ) {
    const same = earlier?.profile === profile ? earlier : undefined;
    const { functions, events } = same ?? shareCapabilities(profile);
    this.id = record.id;
    this.functions = functions;
    this.events = events;
    this.identity = same?.identity ?? objectIn(profile.identityJson);
    this.location = record.location ??= located(record.statusJson).location;
    if (same?.location === this.location && same.assigned === assigned) {
      this.ownLabels = same.ownLabels;
      this.labels = same.labels;
      this.cachedLabelsJson = same.cachedLabelsJson;
      return;
    }
    this.ownLabels = effectiveLabels(labelsFromJson(profile.labelsJson), this.identity, { location: this.location });
    this.labels = assigned.labels.size === 0 ? this.ownLabels : new Map([...this.ownLabels, ...assigned.labels]);
  }

  get operatorLabels(): Labels {
    return this.assigned.labels;
  }

  /** Parsed when it is first read, since most statuses are replaced before anything reads them. */
  get status(): JsonObject {
    return (this.cachedStatus ??= parseStatus(this.record.statusJson));
  }

  /** The status must give the same location as the one before. */
  setStatus(statusJson: string, change: number, lastSeenAtMs: number): void {
    const { record } = this;
    record.statusJson = statusJson;
    record.change = change;
    record.lastSeenAtMs = lastSeenAtMs;
    this.cachedStatus = undefined;
  }

  /** Whether a later record has nothing new but what `setStatus` takes. */
  differsOnlyInStatus(later: DeviceRecord): boolean {
    const { record } = this;
    return (
      later.generation === record.generation &&
      later.writer === record.writer &&
      later.attached &&
      record.attached &&
      later.location === this.location &&
      later.stopIds.length + record.stopIds.length === 0 &&
      later.clock?.offsetMs === record.clock?.offsetMs &&
      later.clock?.uncertaintyMs === record.clock?.uncertaintyMs &&
      !later.conflict &&
      !record.conflict
    );
  }

  get online(): boolean {
    return this.record.attached && this.leases.isAlive(this.record.writer);
  }

  /** An ephemeral device is gone as soon as it is not online, even while its record lingers. */
  get exists(): boolean {
    return !this.profile.ephemeral || this.online;
  }

  get stopIds(): readonly string[] {
    const { stopIds } = this.assigned;
    return stopIds.length === 0 ? this.record.stopIds : [...this.record.stopIds, ...stopIds];
  }

  get isBridged(): boolean {
    return this.profile.guestOf !== "";
  }

  get labelsJson(): string {
    return (this.cachedLabelsJson ??= labelsToJson(this.labels));
  }
}
