// The outcomes of audited calls. A record is written when its call starts, so they are looked up when it is read.
import { create } from "@bufbuild/protobuf";
import { checkFormat } from "../../../core/format.ts";
import { decode } from "../../../core/wire.ts";
import { CallBatchSchema, type CallRecord } from "../../../proto/gen/fleetcall/store/v1/calls_pb.ts";
import type { AuditRecord } from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import { OutcomeCountSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { subjects } from "../../bus/subjects.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import { CLOCK_SLACK_MS, rangeOf } from "../../query/period.ts";
import type { Platform } from "../../service.ts";

/** These name an operation that another record has started. */
const LATER_ACTIONS = ["cancel", "approve", "reject"];
/** How far the history is searched for the end of a single call. */
const LONGEST_CALL_MS = 3_600_000;

const callsIn = ({ bytes }: { bytes: Uint8Array }): CallRecord[] =>
  checkFormat(decode(CallBatchSchema, bytes), "The history of calls").records;

/** Fills in `counts` for one reader of a tenant's audit log. */
export class AuditOutcomes {
  constructor(
    private readonly platform: Pick<Platform, "store">,
    private readonly finder: OperationFinder,
    private readonly principal: Principal,
    private readonly tenant: string,
    private readonly signal: AbortSignal,
  ) {}

  async addTo(records: readonly AuditRecord[]): Promise<void> {
    await this.addToCalls(records.filter(({ callId }) => callId !== ""));
    // The first admin may read another tenant's audit log, but not its operations.
    if (this.tenant !== this.principal.tenant) return;
    // One at a time, since each is read into memory.
    for (const record of records) if (!this.signal.aborted) await this.addToOperation(record);
  }

  private async addToOperation(record: AuditRecord): Promise<void> {
    // A refused retry has the id of the operation that it meant to repeat, and no targets.
    if (record.correlationId === "" || record.targets === 0 || LATER_ACTIONS.includes(record.action)) return;
    const reader = await this.finder.find(this.principal, record.correlationId);
    await reader?.seek("", this.signal).finally(() => reader.close());
    if (!reader) return;
    const { createdAtMs, clockSkewMs } = reader.state.started;
    // Once an operation has expired, its idempotency key can start another with the same id.
    if (createdAtMs - clockSkewMs > record.atMs + CLOCK_SLACK_MS) return;
    record.counts = Array.from(reader.state.counts, ([outcome, count]) =>
      create(OutcomeCountSchema, { outcome, count }),
    );
  }

  private async addToCalls(records: readonly AuditRecord[]): Promise<void> {
    const [log, subject] = [this.platform.store.calls, subjects.calls(this.tenant)];
    const oldest = records.length > 0 ? await log.stream.next(subject, 0) : undefined;
    if (!oldest) return;
    const keptSinceMs = oldest.storedAtMs - LONGEST_CALL_MS;
    const wanted = new Map(records.filter(({ atMs }) => atMs >= keptSinceMs).map((each) => [each.callId, each]));
    if (wanted.size === 0) return;
    const times = [...wanted.values()].map(({ atMs }) => atMs);
    const { after, through } = await rangeOf(log, subject, { sinceMs: Math.min(...times), untilMs: undefined });
    for await (const page of after < through ? log.scan(subject, after) : []) {
      for (const { callId, outcome } of page.flatMap(callsIn)) {
        wanted.get(callId)?.counts.push(create(OutcomeCountSchema, { outcome, count: 1 }));
        wanted.delete(callId);
      }
      const { sequence, storedAtMs } = page.at(-1)!;
      const isPast = sequence >= through || storedAtMs > Math.max(...times) + LONGEST_CALL_MS;
      if (wanted.size === 0 || isPast || this.signal.aborted) return;
    }
  }
}
