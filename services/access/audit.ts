import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Clock, every } from "../../core/clock.ts";
import { STORE_FORMAT } from "../../core/format.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { encode } from "../../core/wire.ts";
import { AuditBatchSchema } from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import type { AuditRecordSchema } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Bus } from "../bus/bus.ts";
import type { Log } from "../store/log.ts";
import { cutText, type RecordKind, WriteBehindLog } from "../store/write-behind.ts";
import { subjects } from "../bus/subjects.ts";
import type { Leases } from "../bus/leases.ts";
import type { Principal } from "./principal.ts";
import { FIRST_ADMIN } from "./tokens.ts";
import { droppedAuditRecords, watchQueue } from "../monitor/metrics.ts";

export type Facts = Extract<MessageInitShape<typeof AuditRecordSchema>, { $typeName?: undefined }> & { action: string };

type Who = Pick<Principal, "tenant" | "name" | "role">;

const NOBODY: Who = { tenant: FIRST_ADMIN.tenant, name: "", role: "" };
const TEXTS = ["selector", "where", "llmReasoning", "function", "correlationId", "subject"] as const;
const LONGEST_TEXT = 4096;
const RECORD_CHARS = 200;
/** The same refusal at the door is written once, and then once in this time with its count. */
const REPEAT_MS = 10_000;
const MOST_REPEATS_FOLLOWED = 1000;
const SETTLE_MS = 1500;

const charsOf = (record: Facts): number => TEXTS.reduce((sum, key) => sum + (record[key]?.length ?? 0), RECORD_CHARS);

/** Writes the audit log. No call waits for it: records are buffered, and a gap is reported in the record after it. */
export class Audit {
  private readonly log: WriteBehindLog<Facts>;
  private readonly repeats = new Map<string, { who: Who; facts: Facts; times: number }>();

  constructor(
    log: Pick<Log, "appendOnce">,
    bus: Pick<Bus, "subscribe">,
    private readonly leases: Pick<Leases, "self" | "tellOthers">,
    private readonly clock: Clock,
  ) {
    const kind: RecordKind<Facts> = {
      subjectOf: subjects.audit,
      encodeBatch: (records) => encode(AuditBatchSchema, { format: STORE_FORMAT, records }),
      charsOf,
      gap: () => ({ action: "gap", atMs: clock.now() }),
    };
    this.log = new WriteBehindLog(log, kind, clock);
    bus.subscribe(subjects.auditFlushes, (_, respond) => void this.settleHere().then(() => respond(leases.self.id)));
    every(clock, REPEAT_MS, () => this.writeRepeats());
    watchQueue("unstored_audit", () => this.log.writer.waiting);
  }

  /** `tenant` is the one that was acted on. */
  record(who: Who, facts: Facts, tenant = who.tenant): void {
    // A literal that starts with a spread and then adds fields takes microseconds, and this is on the path of every call.
    const record: Facts = Object.assign({}, facts, { atMs: this.clock.now(), caller: who.name, role: who.role });
    for (const key of TEXTS) if (record[key]) record[key] = cutText(record[key], LONGEST_TEXT);
    if (!this.log.add(tenant, record)) droppedAuditRecords.inc();
  }

  /** A request that was refused before its body was read. One without a known token is the default tenant's. */
  turnedAway(principal: Principal | undefined, action: string, refused: string, from: string): void {
    const who = principal ?? NOBODY;
    const address = this.repeats.size < MOST_REPEATS_FOLLOWED ? from : "";
    const key = `${who.tenant} ${who.name} ${action} ${refused} ${address}`;
    const repeat = this.repeats.get(key);
    if (repeat) return void repeat.times++;
    this.repeats.set(key, { who, facts: { action, refused, address }, times: 0 });
    this.record(who, { action, refused, address });
  }

  /** Resolves once every process has stored what it has noted so far, or has had a moment to. */
  async settle(): Promise<void> {
    await Promise.all([this.settleHere(), this.leases.tellOthers(subjects.auditFlushes, new Uint8Array())]);
  }

  /** Resolves once all that this process has noted so far is stored, or `signal` aborts. */
  flushed(signal: AbortSignal): Promise<void> {
    this.writeRepeats();
    return this.log.writer.flushed(signal);
  }

  private settleHere(): Promise<void> {
    return withTimeLimit(timeLimit(this.clock, SETTLE_MS), (signal) => this.flushed(signal));
  }

  private writeRepeats(): void {
    for (const { who, facts, times } of this.repeats.values()) {
      if (times > 0) this.record(who, { ...facts, times: times > 1 ? times : 0 });
    }
    this.repeats.clear();
  }
}
