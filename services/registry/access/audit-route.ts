import type { MessageInitShape } from "@bufbuild/protobuf";
import { Changes } from "../../../core/changes.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkFormat } from "../../../core/format.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { decode } from "../../../core/wire.ts";
import { AuditBatchSchema } from "../../../proto/gen/fleetcall/store/v1/access_pb.ts";
import {
  AccessService,
  type AuditRecord,
  type ReadAuditRequest,
  type ReadAuditResponseSchema,
} from "../../../proto/gen/fleetcall/v1/access_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Entry } from "../../bus/jetstream.ts";
import { subjects } from "../../bus/subjects.ts";
import { readPageSize } from "../../requests.ts";
import { type Route, streaming } from "../../server/api.ts";
import { KEEP_ALIVE_MS, untilStopping } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";

type Response = MessageInitShape<typeof ReadAuditResponseSchema>;

/** A place in the log: after the entry with this sequence, and after `skip` records of the next. */
interface Place {
  after: number;
  skip: number;
}

const FIRST_STRETCH = 64;

const cursorOf = ({ after, skip }: Place): string => `au-${after}-${skip}`;

function placeOf(cursor: string): Place {
  const [, after, skip] = /^au-(\d{1,15})-(\d{1,9})$/.exec(cursor) ?? [];
  if (after !== undefined) return { after: Number(after), skip: Number(skip) };
  throw new FleetError("invalid_argument", `${quote(cursor)} is not a cursor. Pass the cursor of an audit record.`);
}

/** One client's reading of a tenant's audit log. */
class AuditReading {
  private readonly subject: string;
  private spokeAtMs = -Infinity;

  constructor(
    private readonly platform: Platform,
    private readonly request: ReadAuditRequest,
    private readonly principal: Principal,
    private readonly signal: AbortSignal,
  ) {
    this.subject = subjects.audit(principal.tenantFor(request.tenant));
  }

  async *responses(): AsyncGenerator<Response> {
    const { storage, audit } = this.platform;
    const { since, limit, follow } = this.request;
    const latest = limit !== undefined || since.case === undefined ? readPageSize(limit, 100, 10_000) : undefined;
    let place = since.case === "cursor" ? placeOf(since.value) : { after: 0, skip: 0 };
    await audit.settle();
    if (since.case === "sinceAtMs") place.after = await storage.audit.seek(this.subject, since.value);
    const end = await storage.audit.end(this.subject);
    if (latest !== undefined) place = yield* this.startOfLatest(latest, place, end);
    place = yield* this.forwards(place, end);
    if (!this.signal.aborted) yield { cursor: cursorOf(place), caughtUp: true };
    if (follow) yield* this.live(place);
  }

  /** Looks through ever longer stretches, from the end backwards. */
  private async *startOfLatest(count: number, floor: Place, end: number): AsyncGenerator<Response, Place> {
    let left = count;
    for (let [top, stretch] = [end, FIRST_STRETCH]; top > floor.after; [top, stretch] = [top - stretch, stretch * 2]) {
      let cursors: string[] = [];
      for await (const { records } of this.entries(
        top - stretch > floor.after ? { after: top - stretch, skip: 0 } : floor,
        top,
      )) {
        cursors = [...cursors, ...records.map(({ cursor }) => cursor)].slice(-left);
        if (this.isTimeToSpeak()) yield {};
      }
      if ((left -= cursors.length) > 0) continue;
      const { after, skip } = placeOf(cursors[0]!);
      return { after, skip: skip - 1 };
    }
    return floor;
  }

  private async *forwards(from: Place, end: number): AsyncGenerator<Response, Place> {
    let place = from;
    for await (const { records, sequence } of this.entries(from, end)) {
      place = { after: sequence, skip: 0 };
      if (records.length > 0 || this.isTimeToSpeak()) yield { records, cursor: cursorOf(place) };
    }
    return place;
  }

  private async *live(from: Place): AsyncGenerator<Response> {
    const { storage, clock } = this.platform;
    const news = new Changes();
    const follower = storage.audit.follow(this.subject, from.after, () => news.notify());
    try {
      for (let place = from; !this.signal.aborted;) {
        const limit = timeLimit(clock, KEEP_ALIVE_MS, this.signal);
        await withTimeLimit(limit, (quiet) => news.until(() => follower.position > place.after, quiet));
        const end = follower.position;
        place = yield* this.forwards(place, end);
        if (this.signal.aborted) return;
        if (place.after < end) place = { after: end, skip: 0 };
        yield { cursor: cursorOf(place), caughtUp: true };
      }
    } finally {
      follower.stop();
    }
  }

  private async *entries(from: Place, end: number): AsyncGenerator<{ records: AuditRecord[]; sequence: number }> {
    for (let { after, skip } = from; after < end && !this.signal.aborted; skip = 0) {
      const entry = await this.platform.storage.audit.next(this.subject, after);
      if (!entry || entry.sequence > end) return;
      after = entry.sequence;
      yield { records: this.wantedIn(entry, skip), sequence: after };
    }
  }

  private wantedIn({ bytes, sequence }: Entry, skip: number): AuditRecord[] {
    const { records } = checkFormat(decode(AuditBatchSchema, bytes), "An audit record");
    records.forEach((record, at) => (record.cursor = cursorOf({ after: sequence - 1, skip: at + 1 })));
    return records.slice(skip).filter((record) => this.isWanted(record));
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

export function auditRoute(platform: Platform): Route {
  return streaming(AccessService.method.readAudit, (request, { principal, signal }) =>
    untilStopping(platform, signal, (limit) => new AuditReading(platform, request, principal, limit).responses()),
  );
}
