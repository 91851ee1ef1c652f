import { FleetError } from "../../../core/errors.ts";
import { directCallId } from "../../../core/operation/ids.ts";
import { SILENT } from "../../../core/operation/state.ts";
import { decode, encode } from "../../../core/wire.ts";
import { DirectOutcomeSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { Reported } from "../../operations/operation-log.ts";
import { watchQueue } from "../../monitor/metrics.ts";

const MOST_WAITING = 100_000;
const MORE_FOR_STOPS = 1_000_000;

interface Waiting {
  readonly tenant: string;
  readonly deviceId: string;
  end(outcome: Reported): void;
}

/** The calls that are not stored: their outcomes go straight to the dispatcher that waits for them. */
export class DirectCalls {
  private readonly waiting = new Map<string, Waiting>();
  private serial = 0;

  constructor(private readonly platform: Pick<Platform, "bus" | "leases" | "clock">) {
    const { id } = platform.leases.self;
    watchQueue("waiting_invokes", () => this.waiting.size);
    platform.bus.subscribe(subjects.toProcess(id, "outcomes"), (message) => {
      const { tenant, callId, outcome } = decode(DirectOutcomeSchema, message);
      if (outcome) this.settle(id, tenant, callId, outcome);
    });
  }

  /** Makes a call id, has `send` use it, and waits for the outcome. Silence at the time-out or abort is `unknown`. */
  call(
    { tenant, deviceId, isStop }: Omit<Waiting, "end"> & { isStop: boolean },
    timeoutMs: number,
    signal: AbortSignal,
    send: (callId: string) => void,
  ): Promise<Reported> {
    if (this.waiting.size >= MOST_WAITING + (isStop ? MORE_FOR_STOPS : 0)) {
      throw new FleetError("limit_exceeded", `The limit for calls that one dispatcher waits on is ${MOST_WAITING}.`);
    }
    const callId = directCallId(this.platform.leases.self.id, ++this.serial);
    return new Promise((resolve) => {
      const end = (outcome: Reported): void => {
        this.waiting.delete(callId);
        cancelTimer();
        signal.removeEventListener("abort", giveUp);
        resolve(outcome);
      };
      const giveUp = (): void => end({ deviceId, ...SILENT });
      const cancelTimer = this.platform.clock.after(timeoutMs, giveUp);
      signal.addEventListener("abort", giveUp);
      this.waiting.set(callId, { tenant, deviceId, end });
      send(callId);
    });
  }

  settle(processId: string, tenant: string, callId: string, outcome: Reported): void {
    const { bus, leases } = this.platform;
    if (processId !== leases.self.id) {
      return bus.publishPaced(
        subjects.toProcess(processId, "outcomes"),
        encode(DirectOutcomeSchema, { tenant, callId, outcome }),
      );
    }
    const waiting = this.waiting.get(callId);
    if (waiting?.tenant === tenant && waiting.deviceId === outcome.deviceId) waiting.end(outcome);
  }
}
