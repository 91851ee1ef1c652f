import { LRUCache } from "lru-cache";
import { type Capability, effectiveLabels, type Labels } from "../../core/device.ts";
import { locationIn } from "../../core/fleet/status.ts";
import type { GuardedDevice } from "../../core/guard/guard-set.ts";
import { type JsonObject, parseExactJson } from "../../core/json.ts";
import { labelsFromJson, labelsFromWire, labelsToJson } from "../../core/labels.ts";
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

function share(encoded: Uint8Array): SharedCapabilities {
  const key = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length).toString("latin1");
  let shared = sharedCapabilities.get(key);
  if (!shared) {
    const read = ({ name, description, schemaJson, labels, streams }: WireCapability): Capability => ({
      name,
      description,
      schemaJson,
      streams,
      labels: labelsFromWire(labels),
    });
    const { functions, events } = decode(CapabilitiesSchema, encoded);
    // The copy lets go of the large message that the bytes came in.
    shared = { bytes: Uint8Array.from(encoded), functions: functions.map(read), events: events.map(read) };
    sharedCapabilities.set(key, shared);
  }
  return shared;
}

const objectIn = (json: string): JsonObject => (json === "" ? {} : (parseExactJson(json) as JsonObject));

/** One version of a device's record, as selectors and predicates see it. */
export class KnownDevice implements GuardedDevice {
  readonly id: string;
  readonly labels: Labels;
  readonly identity: JsonObject;
  readonly status: JsonObject;
  readonly functions: readonly Capability[];
  readonly events: readonly Capability[];
  private cachedLabelsJson: string | undefined;

  constructor(
    readonly record: DeviceRecord,
    readonly profile: Profile,
    private readonly leases: { isAlive(processId: string): boolean },
    earlier: KnownDevice | undefined,
  ) {
    const same = earlier?.profile === profile ? earlier : undefined;
    const { functions, events, bytes } = same ? { ...same, bytes: profile.capabilities } : share(profile.capabilities);
    profile.capabilities = bytes;
    this.id = record.id;
    this.functions = functions;
    this.events = events;
    this.identity = same?.identity ?? objectIn(profile.identityJson);
    this.status = objectIn(record.statusJson);
    if (same && locationIn(same.status) === locationIn(this.status)) {
      this.labels = same.labels;
      this.cachedLabelsJson = same.cachedLabelsJson;
    } else this.labels = effectiveLabels(labelsFromJson(profile.labelsJson), this.identity, this.status);
  }

  get online(): boolean {
    return this.record.attached && this.leases.isAlive(this.record.writer);
  }

  /** An ephemeral device is gone as soon as it is not online, even while its record lingers. */
  get exists(): boolean {
    return !this.profile.ephemeral || this.online;
  }

  get stopIds(): readonly string[] {
    return this.record.stopIds;
  }

  get isBridged(): boolean {
    return this.profile.guestOf !== "";
  }

  get labelsJson(): string {
    return (this.cachedLabelsJson ??= labelsToJson(this.labels));
  }
}
