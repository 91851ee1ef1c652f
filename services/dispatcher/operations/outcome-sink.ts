import type { MessageInitShape } from "@bufbuild/protobuf";
import { Changes } from "../../../core/changes.ts";
import type { Clock } from "../../../core/clock.ts";
import { originOf } from "../../../core/operation/ids.ts";
import type { DeviceOutcomeSchema } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Write } from "../write.ts";
import type { DirectCalls } from "./direct-calls.ts";
import type { OperationLog, OperationName } from "./operation-log.ts";

export type Reported = MessageInitShape<typeof DeviceOutcomeSchema> & { deviceId: string };

const BATCH_CHARS = 256 * 1024;
const ROW_CHARS = 64;
/** While a write is under way, outcomes gather for the next one, but for no longer than this. */
const GATHER_MS = 25;

interface Batch {
  readonly outcomes: Reported[];
  readonly write: Write;
  chars: number;
  cancelTimer?: () => void;
}

/** The outcomes of one call, on their way to its log. */
interface Lane {
  readonly key: string;
  readonly name: OperationName;
  readonly function: string;
  batch: Batch | undefined;
  writing: number;
}

/** Takes every outcome that this dispatcher learns of to where its call's id says that it belongs. */
export class OutcomeSink {
  private readonly lanes = new Map<string, Lane>();
  private readonly closings = new Changes();

  constructor(
    private readonly operations: OperationLog,
    private readonly direct: DirectCalls,
    private readonly clock: Clock,
  ) {}

  report(tenant: string, callId: string, outcome: Reported): Write {
    const key = `${tenant}/${callId}`;
    let lane = this.lanes.get(key);
    if (!lane) {
      const origin = originOf(callId);
      if (origin && "processId" in origin) this.direct.settle(origin.processId, tenant, callId, outcome);
      if (!origin || "processId" in origin) return Write.NEEDLESS;
      lane = {
        key,
        name: { tenant, id: origin.correlationId },
        function: origin.function,
        batch: undefined,
        writing: 0,
      };
      this.lanes.set(key, lane);
    }
    const batch = lane.batch ?? this.openBatch(lane);
    batch.outcomes.push(outcome);
    batch.chars += ROW_CHARS + (outcome.resultJson?.length ?? 0) + (outcome.error?.message?.length ?? 0);
    if (batch.chars >= BATCH_CHARS) this.flush(lane);
    return batch.write;
  }

  /** Resolves once all that was reported is stored, or `signal` aborts. */
  async flushed(signal: AbortSignal): Promise<void> {
    await this.closings.until(() => this.lanes.size === 0, signal);
    await this.operations.flushed(signal);
  }

  private openBatch(lane: Lane): Batch {
    const batch: Batch = (lane.batch = { outcomes: [], write: new Write(), chars: 0 });
    const flush = (): void => void (lane.batch === batch && this.flush(lane));
    if (lane.writing === 0) setImmediate(flush);
    else batch.cancelTimer = this.clock.after(GATHER_MS, flush);
    return batch;
  }

  private flush(lane: Lane): void {
    const { outcomes, write, cancelTimer } = lane.batch!;
    cancelTimer?.();
    lane.batch = undefined;
    lane.writing++;
    void this.operations
      .record(lane.name, { case: "outcomes", value: { function: lane.function, outcomes } }, write)
      .then(() => {
        if (--lane.writing > 0) return;
        if (lane.batch) return this.flush(lane);
        this.lanes.delete(lane.key);
        this.closings.notify();
      });
  }
}
