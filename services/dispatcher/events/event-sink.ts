import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkName } from "../../../core/declaration.ts";
import type { BuiltInEvent, Capability } from "../../../core/device.ts";
import { STORE_FORMAT } from "../../../core/format.ts";
import { readJson } from "../../../core/json.ts";
import { labelsToJson } from "../../../core/labels.ts";
import { checkTextLimit } from "../../../core/limits.ts";
import { encode } from "../../../core/wire.ts";
import { EventBatchSchema, type StoredEventSchema } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Emission } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import { droppedEvents, watchQueue } from "../../monitor/metrics.ts";
import type { Platform } from "../../service.ts";
import { type Write, Writer } from "../../store/writer.ts";

type NewEvent = MessageInitShape<typeof StoredEventSchema> & { payloadJson: string };

const BATCH_CHARS = 256 * 1024;
const BACKLOG_CHARS = 64 * 2 ** 20;
const EVENT_CHARS = 100;

const labelTexts = new WeakMap<Capability, string>();

function labelsJsonOf(event: Capability | undefined): string {
  if (!event || event.labels.size === 0) return "";
  let json = labelTexts.get(event);
  if (json === undefined) labelTexts.set(event, (json = labelsToJson(event.labels)));
  return json;
}

/** Stores events, in one lane for each tenant, so that a device's events keep their order. */
export class EventSink {
  readonly writer: Writer<NewEvent>;
  private builtInEvents = 0;

  constructor(private readonly platform: Pick<Platform, "store" | "clock" | "settings" | "leases">) {
    this.writer = new Writer(platform.clock, {
      capacityBytes: BACKLOG_CHARS,
      batchBytes: BATCH_CHARS,
      prepare: (events, tenant) =>
        platform.store.events.appendOnce(
          subjects.events(tenant),
          encode(EventBatchSchema, { format: STORE_FORMAT, events }),
        ),
    });
    watchQueue("unstored_events", () => this.writer.waiting);
  }

  /** Returns nothing if the backlog is full and the event was dropped. Throws if it is not valid. */
  emit(device: KnownDevice, emission: Emission, missedHere: number): Write | undefined {
    const { clock, settings } = this.platform;
    const { name, sequence, resent } = emission;
    const declared = device.events.find((event) => event.name === name);
    const payloadJson = emission.payloadJson || "{}";
    if (!declared) checkName("event", name);
    checkTextLimit(settings.limits, "eventBytes", payloadJson);
    readJson(payloadJson, "An event's payload", settings.limits);
    if (emission.missedBefore > 0 && !resent) droppedEvents.inc({ place: "device" }, emission.missedBefore);
    return this.add(device.record.tenant, {
      deviceId: device.id,
      name,
      payloadJson,
      emittedAtMs: Number.isFinite(emission.emittedAtMs) ? emission.emittedAtMs : clock.now(),
      deviceLabelsJson: device.labelsJson,
      eventLabelsJson: labelsJsonOf(declared),
      bootId: device.profile.bootId,
      sequence,
      resent,
      missedBefore: Math.min(emission.missedBefore + missedHere, 2 ** 32 - 1),
    });
  }

  lifecycle(device: KnownDevice, name: BuiltInEvent, payload = {}): void {
    this.add(device.record.tenant, {
      ...this.builtIn(name, payload),
      deviceId: device.id,
      deviceLabelsJson: device.labelsJson,
    });
  }

  /** One event for all the devices of a guard. */
  aboutGuard(tenant: string, name: BuiltInEvent, deviceIds: string[], payload: object): void {
    this.add(tenant, { ...this.builtIn(name, payload), deviceIds });
  }

  private builtIn(name: BuiltInEvent, payload: object): NewEvent {
    const { clock, leases } = this.platform;
    const numbered = { bootId: leases.self.id, sequence: ++this.builtInEvents, emittedAtMs: clock.now() };
    return { name, payloadJson: JSON.stringify(payload), builtIn: true, ...numbered };
  }

  private add(tenant: string, event: NewEvent): Write | undefined {
    const { payloadJson, deviceLabelsJson = "", deviceIds } = event;
    const chars = EVENT_CHARS + payloadJson.length + deviceLabelsJson.length + (deviceIds?.join().length ?? 0);
    const write = this.writer.add(tenant, tenant, event, chars);
    if (!write) droppedEvents.inc({ place: "dispatcher" });
    return write;
  }
}
