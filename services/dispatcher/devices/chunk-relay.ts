import { readJson } from "../../../core/json.ts";
import { checkTextLimit } from "../../../core/limits.ts";
import { originOf } from "../../../core/operation/ids.ts";
import { decode, encode } from "../../../core/wire.ts";
import { GivenCreditSchema, HeardChunkSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Chunk, Credit } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { OperationName } from "../../operations/operation-log.ts";
import type { Attached } from "./attached.ts";
import { Outgoing } from "./link.ts";
import type { Session } from "./session.ts";

type Hearer = (deviceId: string, chunk: Chunk) => void;
type NewCredit = Omit<Credit, "$typeName" | "$unknown">;

/** Carries chunks from a device to the dispatcher that listens, and credit back. Either may be lost, and is sent again. */
export class ChunkRelay {
  private readonly hearers = new Map<string, Hearer>();

  constructor(
    private readonly platform: Pick<Platform, "bus" | "leases" | "fleet" | "settings">,
    private readonly attached: Attached,
  ) {
    platform.bus.subscribe(subjects.toProcess(platform.leases.self.id, "credits"), (message) => {
      const { tenant, deviceId, credit } = decode(GivenCreditSchema, message);
      this.creditHere(tenant, deviceId, credit!);
    });
  }

  /** Throws if the chunk is not valid. */
  pass({ principal, id: deviceId, open }: Session, chunk: Chunk): void {
    const { bus, settings } = this.platform;
    const origin = originOf(chunk.callId);
    checkTextLimit(settings.limits, "eventBytes", chunk.json);
    readJson(chunk.json, "A chunk", settings.limits);
    if (!open.has(chunk.callId) || !origin || "processId" in origin) return;
    const subject = subjects.chunks(principal.tenant, origin.correlationId);
    const hearer = this.hearers.get(subject);
    if (hearer) hearer(deviceId, chunk);
    else bus.publish(subject, encode(HeardChunkSchema, { deviceId, chunk }));
  }

  /** Returns a function that stops listening. */
  listen({ tenant, id }: OperationName, hearer: Hearer): () => void {
    const subject = subjects.chunks(tenant, id);
    this.hearers.set(subject, hearer);
    const unsubscribe = this.platform.bus.subscribe(subject, (message) => {
      const { deviceId, chunk } = decode(HeardChunkSchema, message);
      hearer(deviceId, chunk!);
    });
    return () => {
      this.hearers.delete(subject);
      unsubscribe();
    };
  }

  credit(tenant: string, deviceId: string, credit: NewCredit): void {
    const { bus, fleet } = this.platform;
    const holder = fleet.copy.get(tenant, deviceId)?.record.writer;
    if (this.creditHere(tenant, deviceId, credit) || holder === undefined) return;
    bus.publish(subjects.toProcess(holder, "credits"), encode(GivenCreditSchema, { tenant, deviceId, credit }));
  }

  private creditHere(tenant: string, deviceId: string, value: NewCredit): boolean {
    return (
      this.attached
        .of(tenant)
        .get(deviceId)
        ?.send(new Outgoing({ case: "credit", value })) ?? false
    );
  }
}
