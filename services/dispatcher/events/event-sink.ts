import type { MessageInitShape } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { Changes } from "../../../core/changes.ts";
import { checkName } from "../../../core/declaration.ts";
import type { Capability, LIFECYCLE_EVENTS } from "../../../core/device.ts";
import { STORE_FORMAT } from "../../../core/format.ts";
import { readJson } from "../../../core/json.ts";
import { labelsToJson } from "../../../core/labels.ts";
import { checkTextLimit } from "../../../core/limits.ts";
import { encode } from "../../../core/wire.ts";
import { EventBatchSchema, type StoredEventSchema } from "../../../proto/gen/fleetcall/store/v1/events_pb.ts";
import type { Emission } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import { Write } from "../write.ts";
import { droppedEvents, watchQueue } from "../../monitor/metrics.ts";

type NewEvent = MessageInitShape<typeof StoredEventSchema> & { payloadJson: string };

const BATCH_CHARS = 256 * 1024;
const BACKLOG_CHARS = 64 * 2 ** 20;
const EVENT_CHARS = 100;

interface Batch {
  readonly events: NewEvent[];
  readonly write: Write;
  chars: number;
}

const labelTexts = new WeakMap<Capability, string>();

function labelsJsonOf(event: Capability | undefined): string {
  if (!event || event.labels.size === 0) return "";
  let json = labelTexts.get(event);
  if (json === undefined) labelTexts.set(event, (json = labelsToJson(event.labels)));
  return json;
}

/** Stores events in batches, one write at a time for each tenant, so that a device's events keep their order. */
export class EventSink {
  /** The batches that wait behind each tenant's running write. */
  private readonly queues = new Map<string, Batch[]>();
  private readonly progress = new Changes();
  private backlogChars = 0;
  private lifecycleEvents = 0;

  constructor(private readonly platform: Pick<Platform, "storage" | "clock" | "settings" | "leases">) {
    watchQueue("unstored_events", () =>
      [...this.queues.values()].flat().reduce((sum, { events }) => sum + events.length, 0),
    );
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
    return this.add(device, {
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

  lifecycle(device: KnownDevice, name: (typeof LIFECYCLE_EVENTS)[number]): void {
    const { clock, leases } = this.platform;
    const numbered = { bootId: leases.self.id, sequence: ++this.lifecycleEvents, emittedAtMs: clock.now() };
    this.add(device, {
      deviceId: device.id,
      name,
      payloadJson: "{}",
      deviceLabelsJson: device.labelsJson,
      ...numbered,
    });
  }

  /** Resolves once every event is stored, or `signal` aborts. */
  flushed(signal: AbortSignal): Promise<void> {
    return this.progress.until(() => this.queues.size === 0, signal);
  }

  private add({ record: { tenant }, labelsJson }: KnownDevice, event: NewEvent): Write | undefined {
    const chars = EVENT_CHARS + event.payloadJson.length + labelsJson.length;
    if (this.backlogChars + chars > BACKLOG_CHARS) return void droppedEvents.inc({ place: "dispatcher" });
    let queue = this.queues.get(tenant);
    if (!queue) {
      const opened: Batch[] = (queue = []);
      this.queues.set(tenant, opened);
      setImmediate(() => void this.store(tenant, opened));
    }
    let batch = queue.at(-1);
    if (!batch || batch.chars >= BATCH_CHARS) queue.push((batch = { events: [], write: new Write(), chars: 0 }));
    batch.events.push(event);
    batch.chars += chars;
    this.backlogChars += chars;
    return batch.write;
  }

  private async store(tenant: string, queue: Batch[]): Promise<void> {
    const { storage, clock } = this.platform;
    for (let batch = queue.shift(); batch; batch = queue.shift()) {
      let { events } = batch;
      for (const backoff = new Backoff(clock, 100, 1000); batch.write.state === "open";) {
        try {
          await storage.events.append(
            subjects.events(tenant),
            encode(EventBatchSchema, { format: STORE_FORMAT, events }),
          );
          batch.write.settle("stored");
        } catch {
          // The write may have been stored all the same, so readers must look out for these twice.
          events = events.map((event) => ({ ...event, resent: true }));
          await backoff.wait();
        }
      }
      this.backlogChars -= batch.chars;
    }
    this.queues.delete(tenant);
    this.progress.notify();
  }
}
