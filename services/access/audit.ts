import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Clock, every } from "../../core/clock.ts";
import { STORE_FORMAT } from "../../core/format.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { encode } from "../../core/wire.ts";
import { AuditBatchSchema } from "../../proto/gen/fleetcall/store/v1/access_pb.ts";
import type { AuditRecordSchema } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Bus } from "../bus/bus.ts";
import type { Log } from "../store/log.ts";
import { type Write, Writer } from "../store/writer.ts";
import { subjects } from "../bus/subjects.ts";
import type { Leases } from "../bus/leases.ts";
import type { Principal } from "./principal.ts";
import { FIRST_ADMIN } from "./tokens.ts";
import { droppedAuditRecords, watchQueue } from "../monitor/metrics.ts";

export type Facts = Extract<MessageInitShape<typeof AuditRecordSchema>, { $typeName?: undefined }> & { action: string };

type Who = Pick<Principal, "tenant" | "name" | "role">;

const NOBODY: Who = { tenant: FIRST_ADMIN.tenant, name: "", role: "" };
const TEXTS = ["selector", "llmReasoning", "function", "correlationId", "subject"] as const;
const LONGEST_TEXT = 4096;
const RECORD_CHARS = 200;
const BACKLOG_CHARS = 32 * 2 ** 20;
const BATCH_CHARS = 256 * 1024;
/** Records gather for this long, so that a stream of calls does not become a stream of disk writes. */
const GATHER_MS = 100;
/** The same refusal at the door is written once, and then once in this time with its count. */
const REPEAT_MS = 10_000;
const MOST_REPEATS_FOLLOWED = 1000;
const SETTLE_MS = 1500;

/** A slice would keep all of a huge text in memory. */
const cut = (text: string): string => `${Buffer.from(text.slice(0, LONGEST_TEXT)).toString()}…`;

const charsOf = (record: Facts): number => TEXTS.reduce((sum, key) => sum + (record[key]?.length ?? 0), RECORD_CHARS);

/** Writes the audit log. No call waits for it: records are buffered, and a gap is reported in the record after it. */
export class Audit {
  private readonly writer: Writer<Facts>;
  private readonly missed = new Map<string, number>();
  private readonly repeats = new Map<string, { who: Who; facts: Facts; times: number }>();
  private latestWrite: Write | undefined;

  constructor(
    log: Pick<Log, "appendOnce">,
    bus: Pick<Bus, "subscribe">,
    private readonly leases: Pick<Leases, "self" | "tellOthers">,
    private readonly clock: Clock,
  ) {
    this.writer = new Writer(clock, {
      capacityBytes: BACKLOG_CHARS,
      batchBytes: BATCH_CHARS,
      gatherMs: GATHER_MS,
      prepare: (records, tenant) =>
        log.appendOnce(subjects.audit(tenant), encode(AuditBatchSchema, { format: STORE_FORMAT, records })),
    });
    bus.subscribe(subjects.auditFlushes, (_, respond) => void this.settleHere().then(() => respond(leases.self.id)));
    every(clock, REPEAT_MS, () => this.writeRepeats());
    watchQueue("unstored_audit", () => this.writer.waiting);
  }

  /** `tenant` is the one that was acted on. */
  record(who: Who, facts: Facts, tenant = who.tenant): void {
    const record = { ...facts, atMs: this.clock.now(), caller: who.name, role: who.role };
    for (const key of TEXTS) if (record[key] && record[key].length > LONGEST_TEXT) record[key] = cut(record[key]);
    if (this.enqueue(tenant, record)) return;
    this.missed.set(tenant, (this.missed.get(tenant) ?? 0) + 1);
    droppedAuditRecords.inc();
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
    return this.writer.flushed(signal);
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

  /** Returns false if there is no room. */
  private enqueue(tenant: string, record: Facts): boolean {
    record.missedBefore = this.missed.get(tenant);
    const write = this.writer.add(tenant, tenant, record, charsOf(record));
    if (!write) return false;
    this.missed.delete(tenant);
    if (write !== this.latestWrite) (this.latestWrite = write).whenStored(() => this.reportGaps());
    return true;
  }

  private reportGaps(): void {
    for (const tenant of [...this.missed.keys()]) this.enqueue(tenant, { action: "gap", atMs: this.clock.now() });
  }
}
