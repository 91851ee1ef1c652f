import type { MessageInitShape } from "@bufbuild/protobuf";
import { messageOf } from "../../../core/errors.ts";
import { checkFormat } from "../../../core/format.ts";
import { decode } from "../../../core/wire.ts";
import { AuditBatchSchema } from "../../../proto/gen/fleetcall/store/v1/access_pb.ts";
import {
  AccessService,
  type AuditRecord,
  type ReadAuditRequest,
  type ReadAuditResponseSchema,
} from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { type Place, placeIn, skippedIn } from "../../store/cursor.ts";
import type { Entry } from "../../store/jetstream.ts";
import { subjects } from "../../bus/subjects.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import type { RecentCalls } from "../../operations/recent-calls.ts";
import { readPageSize, readSince } from "../../requests.ts";
import { type Route, streaming } from "../../server/api.ts";
import { KEEP_ALIVE_MS, untilStopping } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { AuditOutcomes } from "./audit-outcomes.ts";

type Response = MessageInitShape<typeof ReadAuditResponseSchema>;

/** Outcomes take a while to look up, so the reader gets their records in parts of this size. */
const RECORDS_A_PART = 100;

/** One client's reading of a tenant's audit log. */
class AuditReading {
  private readonly subject: string;
  private spokeAtMs = -Infinity;

  constructor(
    private readonly platform: Platform,
    private readonly request: ReadAuditRequest,
    private readonly principal: Principal,
    private readonly signal: AbortSignal,
    private readonly outcomes: AuditOutcomes | undefined,
  ) {
    this.subject = subjects.audit(principal.tenantFor(request.tenant));
  }

  async *responses(): AsyncGenerator<Response> {
    const { store, audit, clock, log } = this.platform;
    const { subject, signal } = this;
    const { since, limit, follow } = this.request;
    const latest = limit !== undefined || since.case === undefined ? readPageSize(limit, 100, 10_000) : undefined;
    await audit.settle();
    let start = await (since.case === "cursor"
      ? store.audit.placeOf(subject, since.value)
      : store.audit.placeAtTime(subject, readSince(since.value ?? 0, this.request, clock)));
    if (latest !== undefined) start = yield* this.startOfLatest(latest, start);
    const end = await store.audit.end(subject);
    for await (const { entries, place, caughtUp } of store.audit.read(subject, start, KEEP_ALIVE_MS, signal)) {
      const records = entries.flatMap((entry) => this.wantedIn(entry, start).map(({ record }) => record));
      while (this.outcomes && records.length > 0) {
        const part = records.splice(0, RECORDS_A_PART);
        // The audit log must stay readable when an operation is not.
        await this.outcomes
          .addTo(part)
          .catch((error: unknown) => log.warn({ reason: messageOf(error) }, "audit records lack their outcomes"));
        if (signal.aborted) return;
        yield { records: part, cursor: part.at(-1)!.cursor };
      }
      const reachedEnd = caughtUp || place.after >= end.after;
      if (records.length > 0 || reachedEnd || this.isTimeToSpeak())
        yield { records, cursor: store.audit.cursorAt(place), caughtUp: follow ? caughtUp : reachedEnd };
      if (reachedEnd && !follow) return;
    }
  }

  private async *startOfLatest(count: number, floor: Place): AsyncGenerator<Response, Place> {
    let left = count;
    for await (const entry of this.platform.store.audit.backwards(this.subject, floor.after)) {
      const wanted = this.wantedIn(entry, floor);
      if (wanted.length >= left) return placeIn(entry, wanted.at(-left)!.index, floor.epoch);
      left -= wanted.length;
      if (this.signal.aborted) break;
      if (this.isTimeToSpeak()) yield {};
    }
    return floor;
  }

  private wantedIn(entry: Entry, start: Place): { record: AuditRecord; index: number }[] {
    const { records } = checkFormat(decode(AuditBatchSchema, entry.bytes), "An audit record");
    return records.flatMap((record, index) => {
      if (index < skippedIn(entry, start) || !this.isWanted(record)) return [];
      record.cursor = this.platform.store.audit.cursorAt(placeIn(entry, index + 1, start.epoch));
      return { record, index };
    });
  }

  private isWanted(record: AuditRecord): boolean {
    const { principal, request } = this;
    // Other tokens' selectors name devices that a narrowed one may not know of.
    const own = record.caller === principal.name && record.atMs >= principal.token.createdAtMs;
    if (principal.grants.narrowed && !own) return false;
    // A gap may hide what any filter is looking for.
    if (record.missedBefore > 0) return true;
    const fits = (key: "caller" | "action" | "correlationId"): boolean => ["", record[key]].includes(request[key]);
    return fits("caller") && fits("action") && fits("correlationId") && (!request.refusedOnly || record.refused !== "");
  }

  private isTimeToSpeak(): boolean {
    const nowMs = this.platform.clock.monotonic();
    if (nowMs - this.spokeAtMs < KEEP_ALIVE_MS) return false;
    this.spokeAtMs = nowMs;
    return true;
  }
}

export function auditRoute(platform: Platform, finder: OperationFinder, recent: RecentCalls): Route {
  return streaming(AccessService.method.readAudit, (request, { principal, signal }) =>
    untilStopping(platform, signal, async function* (limit) {
      const tenant = principal.tenantFor(request.tenant);
      const outcomes = request.includeOutcomes
        ? new AuditOutcomes(platform, finder, principal, tenant, limit)
        : undefined;
      if (outcomes) await recent.stored(tenant);
      yield* new AuditReading(platform, request, principal, limit, outcomes).responses();
    }),
  );
}
