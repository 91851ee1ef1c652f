import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { Changes } from "../../core/changes.ts";
import { checkFormat, SECOND_FORMAT, STORE_FORMAT } from "../../core/format.ts";
import { originOf } from "../../core/operation/ids.ts";
import { decode, encode } from "../../core/wire.ts";
import {
  type DeviceOutcomeSchema,
  type OperationEntry,
  OperationEntrySchema,
  type Started,
} from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { subjects } from "../bus/subjects.ts";
import { watchQueue } from "../monitor/metrics.ts";
import type { Platform } from "../service.ts";
import type { Follower } from "../store/follower.ts";
import type { Entry, StorageError, Written } from "../store/jetstream.ts";
import type { WriteOptions } from "../store/stream.ts";
import { type Attempt, type Write, Writer } from "../store/writer.ts";
import { OperationList } from "./operation-list.ts";

export interface OperationName {
  readonly tenant: string;
  readonly id: string;
}

export type NewEntry = NonNullable<MessageInitShape<typeof OperationEntrySchema>["entry"]>;
export type Reported = MessageInitShape<typeof DeviceOutcomeSchema> & { deviceId: string };

/** A result of this size is stored apart, and so are smaller ones that together have this much in one batch. */
const LARGE_RESULT_CHARS = 16 * 1024;
/** Results that are no longer than this on average add little to their rows, and stay in them. */
const SLIGHT_RESULT_CHARS = 256;
const BATCH_CHARS = 256 * 1024;
const ROW_CHARS = 64;
const BACKLOG_BYTES = { outcomes: 64 * 2 ** 20, entries: 32 * 2 ** 20 };

interface Unstored {
  readonly name: OperationName;
  readonly bytes: Uint8Array;
}

export const keyOf = ({ tenant, id }: OperationName): string => `${tenant}/${id}`;

export const readEntry = (bytes: Uint8Array): OperationEntry =>
  checkFormat(decode(OperationEntrySchema, bytes), "This operation", SECOND_FORMAT);

/** A reader of format 1 would hand over what waits for approval, or what a guard has ended. */
function formatOf(entry: NewEntry): number {
  const isGuarded =
    entry.case === "refused" || entry.case === "decision" || (entry.case === "started" && entry.value.approval);
  return isGuarded ? SECOND_FORMAT : STORE_FORMAT;
}

const resultChars = ({ resultJson }: Reported): number => resultJson?.length ?? 0;

/** Writes and reads the entries of operations. */
export class OperationLog {
  /** A lane is one call's id, after a letter that keeps its large results from holding up its other outcomes. */
  readonly outcomes: Writer<Reported>;
  private readonly entries: Writer<Unstored>;
  private readonly listing: OperationList;
  private readonly ownUnstored = new Changes<Unstored>();
  private serial = 0;

  constructor(private readonly platform: Pick<Platform, "bus" | "store" | "steady" | "log">) {
    const { steady, log } = platform;
    const onTrouble = (error?: StorageError): void =>
      error
        ? log.warn({ reason: error.message }, "outcomes cannot be stored, and are kept until they can")
        : log.info("outcomes are being stored again");
    this.outcomes = new Writer(steady, {
      capacityBytes: BACKLOG_BYTES.outcomes,
      batchBytes: BATCH_CHARS,
      prepare: (outcomes, lane, tenant) => this.prepareOutcomes(tenant, lane, outcomes),
      onDelay: (outcomes, lane, tenant) => this.tellOutcomes(tenant, lane, outcomes),
      onTrouble,
    });
    this.entries = new Writer(steady, {
      capacityBytes: BACKLOG_BYTES.entries,
      batchBytes: 0,
      prepare:
        ([unstored]) =>
        () =>
          platform.store.operations.append(
            subjects.operation(unstored!.name.tenant, unstored!.name.id),
            unstored!.bytes,
          ),
      onDelay: ([unstored]) => this.tell(unstored!),
    });
    this.listing = new OperationList(platform);
    watchQueue("unstored_outcomes", () => this.outcomes.waiting + this.entries.waiting + this.listing.writer.waiting);
  }

  /** Tries once. */
  append({ tenant, id }: OperationName, entry: NewEntry, options?: WriteOptions): Promise<Written> {
    return this.platform.store.operations.append(subjects.operation(tenant, id), this.encoded(entry), options);
  }

  /** Stores an entry as soon as that is possible, and meanwhile lets it be overheard. Nothing if the backlog is full. */
  record(name: OperationName, entry: NewEntry): Write | undefined {
    const unstored = { name, bytes: this.encoded(entry) };
    return this.entries.add(name.tenant, String(++this.serial), unstored, unstored.bytes.length + 1024);
  }

  /** Like `record`, for one outcome of a stored call. */
  report(tenant: string, callId: string, outcome: Reported): Write | undefined {
    const chars = resultChars(outcome);
    const lane = `${chars >= LARGE_RESULT_CHARS ? "L" : "S"}${tenant} ${callId}`;
    const write = this.outcomes.add(tenant, lane, outcome, ROW_CHARS + chars + (outcome.error?.message?.length ?? 0));
    if (!write && chars < LARGE_RESULT_CHARS) this.tellOutcomes(tenant, lane, [outcome]);
    return write;
  }

  /** Puts an operation on its tenant's list, once. */
  list({ tenant, id }: OperationName, started: Started): void {
    this.listing.add(tenant, id, started);
  }

  follow({ tenant, id }: OperationName, after: number, onEntry: (entry: Entry) => void): Follower {
    return this.platform.store.operations.follow(subjects.operation(tenant, id), after, onEntry);
  }

  /** Passes on the entries that any dispatcher could not store in time. Returns a function that stops that. */
  overhear({ tenant, id }: OperationName, onEntry: (entry: OperationEntry) => void): () => void {
    const stopOwn = this.ownUnstored.listen(
      ({ name, bytes }) => name.id === id && name.tenant === tenant && onEntry(readEntry(bytes)),
    );
    const stopOthers = this.platform.bus.subscribe(subjects.unstored(tenant, id), (bytes) => onEntry(readEntry(bytes)));
    return () => {
      stopOwn();
      stopOthers();
    };
  }

  /** The results in the entry at a sequence, by device. Nothing if it has expired. */
  async resultsAt(
    { tenant, id }: OperationName,
    sequence: number,
    apart: boolean,
  ): Promise<Map<string, string> | undefined> {
    const subject = (apart ? subjects.results : subjects.operation)(tenant, id);
    const stored = await this.platform.store.operations.at(subject, sequence);
    const { entry } = stored ? readEntry(stored.bytes) : create(OperationEntrySchema);
    if (entry.case !== "outcomes") return undefined;
    // Of two answers from one device, the first counts.
    return new Map(entry.value.outcomes.toReversed().map(({ deviceId, resultJson }) => [deviceId, resultJson]));
  }

  /** Resolves once all that was recorded is stored, or `signal` aborts. */
  async flushed(signal: AbortSignal): Promise<void> {
    await Promise.all([this.outcomes.flushed(signal), this.listed(signal)]);
  }

  /** Resolves once every operation that has started here is on its tenant's list, or `signal` aborts. */
  async listed(signal: AbortSignal, tenant?: string): Promise<void> {
    await this.entries.flushed(signal, tenant);
    // A start that has just been stored is listed next.
    await this.listing.writer.flushed(signal, tenant);
  }

  private encoded(entry: NewEntry, format = formatOf(entry)): Uint8Array {
    return encode(OperationEntrySchema, { format, writtenAtMs: this.platform.steady.now(), entry });
  }

  private callIn(tenant: string, lane: string): { name: OperationName; function: string; tag: string } {
    const origin = originOf(lane.slice(tenant.length + 2)) as { correlationId: string; function: string; tag: string };
    return { name: { tenant, id: origin.correlationId }, function: origin.function, tag: origin.tag };
  }

  private prepareOutcomes(tenant: string, lane: string, outcomes: Reported[]): Attempt {
    const { operations: log } = this.platform.store;
    const { name, ...call } = this.callIn(tenant, lane);
    const subject = subjects.operation(tenant, name.id);
    const whole = this.encoded({ case: "outcomes", value: { outcomes, ...call } });
    const chars = outcomes.reduce((sum, outcome) => sum + resultChars(outcome), 0);
    const isLarge = chars >= Math.max(LARGE_RESULT_CHARS, SLIGHT_RESULT_CHARS * outcomes.length);
    if (!isLarge || this.platform.store.installation.hasOldReaders) return () => log.append(subject, whole);
    const bare = outcomes.map((outcome) => ({ ...outcome, resultJson: "" }));
    const storeResults = log.appendOnce(subjects.results(tenant, name.id), whole);
    let results: { sequence: number; epoch: string } | undefined;
    return async () => {
      const { installation } = this.platform.store;
      if (results?.epoch !== installation.epoch) {
        const written = await storeResults();
        if (written.state !== "stored") return written;
        results = { sequence: written.sequence, epoch: installation.epoch };
      }
      const value = { ...call, outcomes: bare, resultsSequence: results.sequence };
      return log.append(subject, this.encoded({ case: "outcomes", value }, SECOND_FORMAT));
    };
  }

  private tellOutcomes(tenant: string, lane: string, outcomes: Reported[]): void {
    const { name, ...call } = this.callIn(tenant, lane);
    this.tell({ name, bytes: this.encoded({ case: "outcomes", value: { ...call, outcomes } }) });
  }

  private tell(unstored: Unstored): void {
    this.platform.bus.publishPaced(subjects.unstored(unstored.name.tenant, unstored.name.id), unstored.bytes);
    this.ownUnstored.notify(unstored);
  }
}
