import { FleetError, quote } from "../../core/errors.ts";
import { ambiguousPrefix, isCorrelationId, LAST, MATCHES_LISTED, prefixIn } from "../../core/operation/ids.ts";
import { timeLimit } from "../../core/time-limit.ts";
import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Principal } from "../access/principal.ts";
import { subjects } from "../bus/subjects.ts";
import type { Platform } from "../service.ts";
import { type Note, notesIn } from "./operation-list.ts";
import { readEntry } from "./operation-log.ts";
import { OperationReader } from "./reader.ts";
import type { RecentCalls } from "./recent-calls.ts";
import type { Summary } from "./reports.ts";
import type { Views } from "./views.ts";

/** Two dispatchers can list a caller's operations out of order by this much. */
const REORDER_MS = 5000;

export function notFound(id: string): FleetError {
  const advice = 'It may have expired, or been trimmed or lost. "fleetcall operations" lists the recent ones.';
  return new FleetError("not_found", `There is no operation ${quote(id)}. ${advice}`);
}

/** Finds the stored operations that a token can read. */
export class OperationFinder {
  constructor(
    private readonly platform: Pick<Platform, "store" | "clock">,
    private readonly views: Views,
    private readonly recent: RecentCalls,
  ) {}

  /** Throws `not_found` unless the caller can read such an operation. */
  async open(principal: Principal, given: string): Promise<OperationReader> {
    const id = given === LAST ? await this.latestOf(principal) : given;
    const held = isCorrelationId(id) ? await this.views.current({ tenant: principal.tenant, id }) : undefined;
    if (held?.view.state && principal.mayRead(held.view.state.started))
      return new OperationReader(held, this.views, this.platform.clock);
    held?.release();
    throw notFound(id);
  }

  /** Like `open`, but it returns as soon as the start is read, before the outcomes behind it. */
  async openAtStart(principal: Principal, given: string, signal: AbortSignal): Promise<OperationReader> {
    const id = given === LAST ? await this.latestOf(principal) : given;
    if (!isCorrelationId(id)) throw notFound(id);
    const held = this.views.strict({ tenant: principal.tenant, id });
    const { view } = held;
    const limit = timeLimit(this.platform.clock, Infinity, signal);
    try {
      await Promise.race([view.catchUp(), view.changes.until(() => view.state !== undefined, limit.signal)]);
      if (view.state && principal.mayRead(view.state.started))
        return new OperationReader(held, this.views, this.platform.clock);
      throw notFound(id);
    } catch (error) {
      held.release();
      throw error;
    } finally {
      limit.release();
    }
  }

  /** Like `open`, with nothing for an operation that is not there. */
  find(principal: Principal, id: string): Promise<OperationReader | undefined> {
    return this.open(principal, id).catch((error: unknown) => {
      if (error instanceof FleetError && error.code === "not_found") return undefined;
      throw error;
    });
  }

  /** The id of the one readable operation that starts with `given`. Anything but a prefix is returned as it is. */
  async complete(principal: Principal, given: string, signal: AbortSignal): Promise<string> {
    const prefix = prefixIn(given);
    if (prefix === undefined) return given;
    if (isCorrelationId(prefix)) return prefix;
    await this.checkListed(principal.tenant, `which operation starts with ${quote(prefix)}`);
    const matches = new Map<string, string>();
    for await (const { note } of this.newestFirst(principal.tenant)) {
      signal.throwIfAborted();
      const { correlationId: id, caller, createdAtMs } = note;
      if (!id.startsWith(prefix) || matches.has(id)) continue;
      if (principal.grants.narrowed && caller !== principal.name) continue;
      const started = await this.startOf(principal.tenant, id);
      if (!started || !principal.mayRead(started)) continue;
      const time = new Date(createdAtMs - started.clockSkewMs).toJSON().replace(/\.\d+/, "");
      if (matches.set(id, `${id}  ${time}  by ${caller}`).size > MATCHES_LISTED) break;
    }
    if (matches.size > 1) throw ambiguousPrefix(prefix, [...matches.values()]);
    const [only] = matches.keys();
    if (only === undefined) throw notFound(given);
    return only;
  }

  /** Reads only the start of an operation. Nothing if it is not stored. */
  async startOf(tenant: string, id: string): Promise<Started | undefined> {
    const [log, subject] = [this.platform.store.operations, subjects.operation(tenant, id)];
    for (let found = await log.stream.next(subject, 0); found; found = await log.stream.next(subject, found.sequence)) {
      const whole = await log.whole(found);
      const { entry } = whole ? readEntry(whole.bytes) : {};
      if (entry?.case === "started") return entry.value;
    }
    return undefined;
  }

  async list(principal: Principal, limit: number, signal: AbortSignal): Promise<Summary[]> {
    await this.recent.listedHere(principal.tenant);
    const summaries = new Map<string, Summary>();
    for await (const { note } of this.newestFirst(principal.tenant)) {
      const summary = await this.summaryOf(principal, note, signal);
      if (summary && !summaries.has(summary.correlationId!)) summaries.set(summary.correlationId!, summary);
      if (signal.aborted || summaries.size === limit) break;
    }
    return [...summaries.values()];
  }

  /** The operation that a note names, if the caller can read it. */
  async summaryOf(principal: Principal, note: Note, signal: AbortSignal): Promise<Summary | undefined> {
    const { correlationId, caller, createdAtMs } = note;
    if (principal.grants.narrowed && caller !== principal.name) return undefined;
    const reader = await this.find(principal, correlationId);
    await reader?.seek("", signal).finally(() => reader.close());
    // Otherwise the note is of another start with the same key.
    return reader?.state.started.createdAtMs === createdAtMs ? reader.summary : undefined;
  }

  private async *newestFirst(tenant: string): AsyncGenerator<{ note: Note; storedAtMs: number }> {
    for await (const { bytes, storedAtMs } of this.platform.store.started.backwards(subjects.started(tenant)))
      for (const note of notesIn(bytes).reverse()) yield { note, storedAtMs };
  }

  /** It refuses rather than guess, since a caller may act on what it gives. */
  private async checkListed(tenant: string, question: string): Promise<void> {
    if (await this.recent.stored(tenant)) return;
    const cause = `Not every dispatcher has stored its latest calls, so it is not known ${question}.`;
    throw new FleetError("connection_error", `${cause} Give its correlation id, or try again.`, { sent: false });
  }

  private async latestOf({ tenant, name, token }: Principal): Promise<string> {
    await this.checkListed(tenant, "which operation is the last");
    let latest: (Note & { storedAtMs: number }) | undefined;
    for await (const { note, storedAtMs } of this.newestFirst(tenant)) {
      if (storedAtMs < (latest?.storedAtMs ?? token.createdAtMs) - REORDER_MS) break;
      // An earlier token may have had the name.
      if (note.caller === name && note.createdAtMs > (latest?.createdAtMs ?? token.createdAtMs - REORDER_MS))
        latest = { ...note, storedAtMs };
    }
    if (latest) return latest.correlationId;
    const advice = "invoke-many and broadcast start one; a plain invoke does not.";
    throw new FleetError(
      "not_found",
      `The token ${quote(name)} has no stored operation, so there is no last. ${advice}`,
    );
  }
}
