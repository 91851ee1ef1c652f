// The two calls that follow an operation's outcomes on a stream, and read on from the cursor if it breaks.
import { Code, ConnectError } from "@connectrpc/connect";
import { DEFAULT_TIMEOUT_MS } from "../../core/device.ts";
import { FleetError } from "../../core/errors.ts";
import { isReply } from "../../core/outcomes.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import type { Operation, Report } from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import { RepliesService } from "../../proto/gen/fleetcall/v1/replies_pb.ts";
import { ANSWER_LIMIT_MS, type Attempt, type Caller, GRACE_MS, type Plan } from "../connection/caller.ts";
import { required } from "../discovery/discovery.ts";
import { connectionError } from "../connection/failures.ts";
import type { AwaitRepliesOptions, InvokeManyOptions, ProgressOptions } from "../options.ts";
import { type Account, progress, type Row } from "./reports.ts";
import type { Spec } from "./requests.ts";
import { harmless } from "../connection/plans.ts";

const DEFAULT_WAIT_MS = 10_000;
/** How long a wait with a distant end, or none, outlasts a control plane that is away. */
const LONGEST_OUTAGE_MS = 60_000;
/** The server's timer may end a wait a little before ours would. */
const TIMER_SLACK_MS = 100;

/**
 * Reads a stream that waits on the server, until a response is the `last`. After a break it waits on for what is left of
 * the time.
 */
export function lastResponse<Response>(
  caller: Caller,
  { signal, waitMs = 0 }: { signal?: AbortSignal; waitMs?: number },
  open: (attempt: Attempt, leftMs: number) => AsyncIterable<Response>,
  isLast: (response: Response) => boolean,
): Promise<Response> {
  const endsAtMs = caller.clock.monotonic() + waitMs;
  const leftMs = (): number => Math.max(0, endsAtMs - caller.clock.monotonic());
  return caller.run(harmless({ signal }), async (attempt) => {
    let last: Response | undefined;
    for await (const response of open(attempt, leftMs())) {
      attempt.heard(ANSWER_LIMIT_MS, leftMs());
      if (isLast(response)) last = response;
    }
    if (!last) throw endedEarly();
    return last;
  });
}

/** Thrown by an attempt whose stream ended before its work did, so that it is resumed as a broken one is. */
export function endedEarly(): ConnectError {
  return new ConnectError("the stream ended early", Code.Unavailable);
}

/** Ids and names are ASCII, so this is their order by bytes. */
function byTarget(a: Row, b: Row): number {
  if (a.deviceId !== b.deviceId) return a.deviceId < b.deviceId ? -1 : 1;
  return a.function < b.function ? -1 : 1;
}

/** Keeps the latest row of each target. */
export class Ledger {
  /** How many replies have been read. */
  replies = 0;
  private readonly rows = new Map<string, Row>();
  /** Targets whose answers were heard but never stored. The next dispatcher calls them `unknown`. */
  private readonly unstored = new Set<string>();
  private last?: Report;

  constructor(
    public cursor: string,
    private readonly options: ProgressOptions,
  ) {}

  get complete(): boolean {
    return this.last?.operation?.done === true && !this.last.more;
  }

  get awaitsApproval(): boolean {
    return this.last?.operation?.awaitingApproval !== undefined && !this.last.more;
  }

  add(report: Report): void {
    for (const row of report.outcomes) {
      const key = `${row.deviceId} ${row.function}`;
      if (row.outcome === Outcome.UNKNOWN && (this.rows.get(key) ?? row).outcome !== Outcome.UNKNOWN)
        this.unstored.add(key);
      else {
        this.rows.set(key, row);
        this.unstored.delete(key);
      }
      if (isReply(row.outcome)) this.replies++;
    }
    this.last = report;
    this.cursor = report.nextCursor || this.cursor;
    this.options.onProgress?.(progress(required(report.operation)));
  }

  account(): Account {
    const { operation, pending } = required(this.last);
    const rows = [...this.rows.values()];
    for (const { deviceId, function: name } of pending) {
      if (this.rows.has(`${deviceId} ${name}`)) continue;
      rows.push({ deviceId, function: name, outcome: Outcome.PENDING, resultJson: "" });
    }
    const stored = required(operation).stored && this.unstored.size === 0;
    return { operation: { ...required(operation), stored }, rows: rows.sort(byTarget), cursor: this.cursor };
  }
}

function heardWithin(attempt: Attempt, leftMs: number): void {
  attempt.heard(leftMs + GRACE_MS, Math.min(leftMs, LONGEST_OUTAGE_MS));
}

/** How long an operation can take from its start. Rollouts and queues hand over at their own pace. */
function longestRunMs(spec: Spec, { createdAtMs, fireAtMs = createdAtMs, timeoutMs }: Operation): number {
  if (spec.retry || spec.concurrency || spec.maxFailures !== undefined) return Infinity;
  return Math.max(fireAtMs - createdAtMs, spec.queueForMs ?? 0) + (spec.timeoutMs ?? (timeoutMs || DEFAULT_TIMEOUT_MS));
}

export function runOperation(caller: Caller, spec: Spec, options: InvokeManyOptions): Promise<Account> {
  const { signal, idempotencyKey, dryRun = false, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const repeatable = dryRun || idempotencyKey !== undefined;
  const plan: Plan = { signal, idempotencyKey, acts: !dryRun, repeatable, limitMs: timeoutMs + GRACE_MS };
  const ledger = new Ledger("", options);
  let endsAt: number | undefined;
  const account = caller.run(plan, async (attempt) => {
    const { correlationId } = plan;
    const stream = correlationId
      ? attempt.client(RepliesService).watchReplies({ correlationId, cursor: ledger.cursor }, attempt.options)
      : attempt.client(InvokeService).invokeMany({ spec, waitsForFunctions: true }, attempt.options);
    for await (const { report } of stream) {
      const operation = required(report?.operation);
      endsAt ??= caller.clock.monotonic() + longestRunMs(spec, operation);
      // From here on an attempt only reads. Even one that is not stored yet may be by the time that its stream breaks.
      plan.correlationId = operation.correlationId;
      plan.repeatable = true;
      plan.limitMs = Math.min(plan.limitMs, ANSWER_LIMIT_MS);
      heardWithin(attempt, Math.max(0, endsAt - caller.clock.monotonic()));
      ledger.add(required(report));
    }
    if (!ledger.complete && !ledger.awaitsApproval) throw endedEarly();
    return ledger.account();
  });
  return account.catch((error: unknown) => {
    if (!plan.correlationId || !(error instanceof FleetError) || error.details.sent) throw error;
    // A refusal to read on must not pass for a refusal of the call.
    const isStored = error.code !== "not_found";
    const message = isStored ? error.message : "The connection was lost, and the operation is not stored.";
    throw connectionError([{ kind: "lost", sent: true, message, cause: error }], isStored ? plan : {});
  });
}

export function awaitOperation(caller: Caller, given: string, options: AwaitRepliesOptions): Promise<Account> {
  let correlationId = given;
  const { signal, cursor = "", timeoutMs = DEFAULT_WAIT_MS, until = Infinity } = options;
  const ledger = new Ledger(cursor, options);
  const endsAt = caller.clock.monotonic() + timeoutMs;
  const leftMs = (): number => (ledger.replies >= until ? 0 : Math.max(0, endsAt - caller.clock.monotonic()));
  const finite = (amount: number): number | undefined => (amount === Infinity ? undefined : amount);
  const plan = { signal, acts: false, repeatable: true, limitMs: Math.min(ANSWER_LIMIT_MS, timeoutMs + GRACE_MS) };
  return caller.run(plan, async (attempt) => {
    const wanted = finite(Math.max(1, until - ledger.replies));
    const request = { correlationId, cursor: ledger.cursor, timeoutMs: finite(leftMs()), until: wanted };
    for await (const { report } of attempt.client(RepliesService).watchReplies(request, attempt.options)) {
      heardWithin(attempt, leftMs());
      // `last` may come to mean another operation.
      correlationId = required(report?.operation).correlationId;
      ledger.add(required(report));
    }
    if (!ledger.complete && leftMs() > TIMER_SLACK_MS) throw endedEarly();
    return ledger.account();
  });
}
