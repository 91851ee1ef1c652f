import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Bridge } from "../kit/bridge.ts";
import type { Broker } from "./broker.ts";
import { MappedDevice, type Mapping } from "./mapped-device.ts";
import type { Message } from "./message.ts";

/** One device of an announcement. */
export interface Announced {
  readonly id: string;
  /** Throws if the device cannot be used, with the reason. */
  map(): Mapping;
}

/** The devices that announce themselves, each on some topic. An empty message there takes them away. */
export class Announcements {
  private readonly devices = new Map<string, { device: MappedDevice; topic: string | undefined }>();
  private readonly idsByTopic = new Map<string, string[]>();
  /** A broker repeats every announcement after a reconnection. */
  private readonly digests = new LRUCache<string, string>({ max: 100_000 });

  constructor(
    private readonly bridge: Bridge,
    private readonly broker: Broker,
  ) {}

  /** `read` gives `moving` for devices that are about to be announced on another topic. */
  follow(filters: readonly string[], read: (message: Message) => Announced[] | "moving"): void {
    const hear = (message: Message): void => {
      const { topic, payload } = message;
      const digest = createHash("sha256").update(payload).digest("base64");
      if (this.digests.get(topic) === digest) return;
      this.digests.set(topic, digest);
      try {
        const announced = message.isEmpty ? [] : read(message);
        if (announced === "moving") for (const id of this.idsOn(topic)) this.devices.get(id)!.topic = undefined;
        else this.replace(topic, announced);
      } catch (error) {
        this.bridge.skip(topic, error);
      }
    };
    for (const filter of filters) this.broker.listen(filter, hear);
  }

  private idsOn(topic: string): string[] {
    return (this.idsByTopic.get(topic) ?? []).filter(
      (id) => [topic, undefined].includes(this.devices.get(id)?.topic) && this.devices.has(id),
    );
  }

  private replace(topic: string, announced: readonly Announced[]): void {
    const ids = new Set<string>();
    for (const each of announced) {
      try {
        if (ids.has(each.id)) throw new Error("The message announces this id twice.");
        this.put(topic, each);
        ids.add(each.id);
      } catch (error) {
        this.bridge.skip(each.id, error);
      }
    }
    for (const id of this.idsOn(topic)) {
      if (ids.has(id)) continue;
      this.devices.get(id)!.device.remove();
      this.devices.delete(id);
    }
    if (ids.size > 0) this.idsByTopic.set(topic, [...ids]);
    else this.idsByTopic.delete(topic);
  }

  private put(topic: string, announced: Announced): void {
    const known = this.devices.get(announced.id);
    if (known?.topic !== undefined && known.topic !== topic) {
      // It is read again when it comes again, in case the other is gone by then.
      this.digests.delete(topic);
      throw new Error(`Its id is already announced on ${known.topic}.`);
    }
    const mapping = announced.map();
    known?.device.remap(mapping);
    const device = known?.device ?? new MappedDevice(this.bridge.add(announced.id), this.broker, mapping);
    this.devices.set(announced.id, { device, topic });
  }
}
