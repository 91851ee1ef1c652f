import type { MessageInitShape } from "@bufbuild/protobuf";
import { STORE_FORMAT } from "../../../core/format.ts";
import { TargetList } from "../../../core/operation/target-list.ts";
import { encode } from "../../../core/wire.ts";
import { CallBatchSchema, type CallRecordSchema } from "../../../proto/gen/fleetcall/store/v1/calls_pb.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import { watchQueue } from "../../monitor/metrics.ts";
import type { Platform } from "../../service.ts";
import { cutText, type RecordKind, WriteBehindLog } from "../../store/write-behind.ts";
import type { CheckedSpec } from "./plan.ts";

type NewRecord = Extract<MessageInitShape<typeof CallRecordSchema>, { $typeName?: undefined }>;
type Target = { deviceId: string; function: string };

const TARGETS_KEPT = 20;
const LONGEST_TEXT = 4096;
const RECORD_CHARS = 200;
const TARGET_CHARS = 60;

const charsOf = ({ selector = "", paramsJson = "", reason = "", firstTargets = [] }: NewRecord): number =>
  RECORD_CHARS + selector.length + paramsJson.length + reason.length + TARGET_CHARS * firstTargets.length;

/** Writes the history of calls. No call waits for it, so `invoke` needs no storage. */
export class CallHistory {
  private readonly log: WriteBehindLog<NewRecord>;

  constructor({ store, clock }: Pick<Platform, "store" | "clock">) {
    const kind: RecordKind<NewRecord> = {
      subjectOf: subjects.calls,
      encodeBatch: (records) => encode(CallBatchSchema, { format: STORE_FORMAT, records }),
      charsOf,
      gap: () => ({ atMs: clock.now() }),
    };
    this.log = new WriteBehindLog(store.calls, kind, clock);
    watchQueue("unstored_calls", () => this.log.writer.waiting);
  }

  /** For a call that is not an operation, once it has ended. */
  recordCall(checked: CheckedSpec, target: Target, outcome: Outcome | undefined, callId?: string): void {
    const record = this.recordOf(checked, target.function, 1, [target]);
    record.outcome = outcome;
    record.callId = callId;
    this.log.add(checked.principal.tenant, record);
  }

  recordOperation(checked: CheckedSpec, correlationId: string, started: Started): void {
    const targets = new TargetList(started);
    const first = Array.from({ length: Math.min(targets.size, TARGETS_KEPT) }, (_, at) => ({
      deviceId: targets.deviceOf(at),
      function: targets.functionOf(at),
    }));
    const record = this.recordOf(checked, started.functions.join(","), targets.size, first);
    this.log.add(checked.principal.tenant, { correlationId, ...record });
  }

  flushed(signal: AbortSignal, tenant?: string): Promise<void> {
    return this.log.writer.flushed(signal, tenant);
  }

  private recordOf(checked: CheckedSpec, called: string, targets: number, firstTargets: Target[]): NewRecord {
    const { principal, timing, facts, params } = checked;
    return {
      atMs: timing.createdAtMs - timing.clockSkewMs,
      caller: principal.name,
      tokenId: principal.id,
      action: facts.action,
      selector: cutText(checked.spec.selector, LONGEST_TEXT),
      function: cutText(called, LONGEST_TEXT),
      paramsJson: params.forHistory(),
      reason: cutText(facts.llmReasoning ?? "", LONGEST_TEXT),
      targets,
      firstTargets,
    };
  }
}
