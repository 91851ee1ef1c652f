import { JetStreamApiCodes, JetStreamApiError, type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { Kvm } from "@nats-io/kv";
import { nanos } from "@nats-io/transport-node";
import type { Clock } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import { Bucket } from "./bucket.ts";
import type { Bus } from "./bus.ts";
import { Disk } from "./disk.ts";
import { StorageError } from "./jetstream.ts";
import { Log, REPUBLISH } from "./log.ts";

/** All that fleetcall keeps in JetStream. */
export interface Storage {
  /** A log for each operation. */
  readonly operations: Log;
  /** A note for each operation, in the order of their starts. */
  readonly started: Log;
  /** A log for each tenant. */
  readonly events: Log;
  /** A log for each tenant. */
  readonly audit: Log;
  /** A log for each tenant, and one for its large bodies. */
  readonly messages: Log;
  /** A record for each room. */
  readonly rooms: Bucket;
  /** A record for each key. */
  readonly state: Bucket;
  /** A record for each schedule. */
  readonly schedules: Bucket;
  /** A record for each token and invite. */
  readonly tokens: Bucket;
  /** A record for each device. */
  readonly devices: Bucket;
  /** A note for each rollout or queue that has not finished. */
  readonly unfinished: Bucket;
}

async function findStream(
  manager: JetStreamManager,
  name: string,
): Promise<{ replicas: number; age: number } | undefined> {
  try {
    const { config } = await manager.streams.info(name);
    return { replicas: config.num_replicas, age: config.max_age };
  } catch (error) {
    if (error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamNotFound) return undefined;
    throw error;
  }
}

/** Makes the streams and buckets that are missing, and brings the others in line with the settings. */
export async function openStorage(bus: Bus, settings: Settings, clock: Clock): Promise<Storage> {
  const manager = await jetstreamManager(bus.nats, { checkAPI: false });

  const disk = new Disk(settings.natsFolder, settings.diskReserve, clock);
  await disk.look();

  const align = async (name: string, keepMs: number, make: () => Promise<unknown>): Promise<void> => {
    const found = await findStream(manager, name);
    if (!found) await make();
    else if (found.replicas < settings.replicas || found.age !== nanos(keepMs)) {
      const replicas = Math.max(found.replicas, settings.replicas);
      await manager.streams.update(name, { num_replicas: replicas, max_age: nanos(keepMs) });
    }
  };

  const log = async (kind: string, keepMs: number): Promise<Log> => {
    const name = `fleetcall_${kind}`;
    await align(name, keepMs, () =>
      manager.streams.add({
        name,
        subjects: [`fleetcall.*.${kind}.>`],
        max_age: nanos(keepMs),
        duplicate_window: nanos(1000),
        num_replicas: settings.replicas,
        republish: REPUBLISH,
      }),
    );
    return new Log(bus, name, clock, disk);
  };

  const bucket = async (kind: string): Promise<Bucket> => {
    const name = `fleetcall_${kind}`;
    const buckets = new Kvm(bus.nats);
    await align(`KV_${name}`, 0, () => buckets.create(name, { replicas: settings.replicas, allow_direct: false }));
    return new Bucket(bus, name, disk);
  };

  try {
    return {
      operations: await log("operation", settings.keepOperations),
      started: await log("started", settings.keepOperations),
      events: await log("events", settings.keepEvents),
      audit: await log("audit", settings.keepAudit),
      messages: await log("messages", settings.keepMessages),
      rooms: await bucket("rooms"),
      state: await bucket("state"),
      schedules: await bucket("schedules"),
      tokens: await bucket("tokens"),
      devices: await bucket("devices"),
      unfinished: await bucket("unfinished"),
    };
  } catch (error) {
    throw new StorageError(messageOf(error), error);
  }
}
