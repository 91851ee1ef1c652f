import { originOf } from "../../../core/operation/ids.ts";
import { Write } from "../../store/writer.ts";
import type { DirectCalls } from "./direct-calls.ts";
import type { OperationLog, Reported } from "../../operations/operation-log.ts";

/** Takes every outcome that this dispatcher learns of to where its call's id says that it belongs. */
export class OutcomeSink {
  /** The answers to one call come in runs, so its id is read once. */
  private storedCallId = "";

  constructor(
    readonly operations: OperationLog,
    private readonly direct: DirectCalls,
  ) {}

  /** Gives nothing if it must be stored and the backlog is full. */
  report(tenant: string, callId: string, outcome: Reported): Write | undefined {
    if (callId === "" || callId !== this.storedCallId) {
      const origin = originOf(callId);
      if (origin && "processId" in origin) this.direct.settle(origin.processId, tenant, callId, outcome);
      if (!origin || "processId" in origin) return Write.NEEDLESS;
      this.storedCallId = callId;
    }
    return this.operations.report(tenant, callId, outcome);
  }
}
