import type { Logger } from "pino";
import type { Clock } from "../../core/clock.ts";
import type { Bus } from "../bus/bus.ts";
import { Bucket } from "./bucket.ts";
import type { ReadKind } from "./cursor.ts";
import { CursorLog } from "./cursor-log.ts";
import { Disk } from "./disk.ts";
import { HistoryWatch } from "./history-watch.ts";
import { Installation } from "./installation.ts";
import { type Kind, KINDS } from "./layout.ts";
import { Log } from "./log.ts";
import type { Retention } from "./retention.ts";
import { type Parts, Setup, type StoreSettings } from "./setup.ts";
import { Space } from "./space.ts";
import { Stream } from "./stream.ts";

/** All that fleetcall keeps in JetStream. */
export class Store {
  readonly installation: Installation;
  readonly disk: Disk;
  /** A log for each operation, and one for its large results. */
  readonly operations: Log;
  /** A note for each operation, in the order of their starts. */
  readonly started: CursorLog;
  readonly calls: CursorLog;
  readonly events: CursorLog;
  readonly audit: CursorLog;
  /** A log for each tenant, and one for its large bodies. */
  readonly messages: CursorLog;
  readonly rooms: Bucket;
  /** The key for which messages to each inbox are sealed. */
  readonly publicKeys: Bucket;
  readonly state: Bucket;
  readonly schedules: Bucket;
  readonly tokens: Bucket;
  readonly guards: Bucket;
  readonly devices: Bucket;
  /** The labels that operators have given to devices. */
  readonly labels: Bucket;
  /** A note for each operation that has targets left to hand over. */
  readonly unfinished: Bucket;
  /** The idempotency keys of requests whose answers a gateway has yet to deliver. */
  readonly keys: Bucket;
  readonly retention: Retention;
  readonly history: HistoryWatch;
  private readonly parts: Parts;
  private readonly setup: Setup;

  constructor(bus: Bus, settings: StoreSettings, clock: Clock, log: Logger) {
    const installation = (this.installation = new Installation(bus));
    this.disk = new Disk(settings.natsFolder, settings.diskReserve * 2 ** 20, clock);
    const parts = KINDS.map((kind) => {
      const stream: Stream = new Stream(kind, bus, {
        verified: () => this.history.verified(),
        roomFor: (subject, bytes) => space.admit(subject, bytes),
      });
      const space = new Space(stream, installation, this.disk, clock);
      return [kind, { stream, space }] as const;
    });
    this.parts = Object.fromEntries(parts) as Parts;
    this.setup = new Setup(this.parts, installation, this.disk, bus, settings, clock, log);
    this.retention = this.setup.retention;
    this.history = new HistoryWatch(this.setup, bus, clock, log);
    this.history.looks.listen(() => void this.freeDisk().catch(() => {}));
    this.operations = new Log(this.parts.operations.stream, clock);
    const logOf = (kind: ReadKind): CursorLog => new CursorLog(kind, this.parts[kind].stream, installation, clock);
    [this.started, this.calls, this.events] = [logOf("started"), logOf("calls"), logOf("events")];
    [this.audit, this.messages] = [logOf("audit"), logOf("messages")];
    const bucket = (kind: Kind): Bucket => new Bucket(this.parts[kind].stream);
    [this.rooms, this.state, this.schedules] = [bucket("rooms"), bucket("state"), bucket("schedules")];
    [this.tokens, this.devices, this.unfinished] = [bucket("tokens"), bucket("devices"), bucket("unfinished")];
    [this.guards, this.keys, this.labels] = [bucket("guards"), bucket("keys"), bucket("labels")];
    this.publicKeys = bucket("public_keys");
  }

  spaceOf(kind: Kind): Space {
    return this.parts[kind].space;
  }

  /** Makes what is missing, and applies the settings that were given. With `restored`, a new epoch begins. */
  async open(restored = false): Promise<void> {
    await this.setup.open(restored);
    await this.history.look();
  }

  /** On a full disk, events give way if that is enough to cure it. */
  private async freeDisk(): Promise<void> {
    const { space } = this.parts.events;
    const { spareBytes, reserveBytes } = this.disk;
    if (spareBytes < 0 && space.usedBytes > -spareBytes)
      await space.shrinkTo(space.usedBytes + spareBytes - reserveBytes / 4);
  }
}
