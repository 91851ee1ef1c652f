import { within } from "../../../core/clock.ts";
import { DEFAULT_TIMEOUT_MS } from "../../../core/device.ts";
import { FleetError } from "../../../core/errors.ts";
import { checkDuration } from "../../../core/operation/options.ts";
import { isDriven } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { BroadcastService } from "../../../proto/gen/fleetcall/v1/broadcast_pb.ts";
import { InvokeService } from "../../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { OperationSchema, type OperationSpec } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import { RepliesService } from "../../../proto/gen/fleetcall/v1/replies_pb.ts";
import { pageAfter, timeKey } from "../../pages.ts";
import { readPageSize } from "../../requests.ts";
import { type Asked, type Route, streaming, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import type { Narrower } from "../operations/narrowing.ts";
import type { Engine } from "../operations/engine.ts";
import { type CheckedCall, type CheckedSpec, checkCall, findMatches, planOperation } from "../operations/plan.ts";
import { dryRun } from "../operations/dry-run.ts";
import { watchReports } from "./waits.ts";
import { stoppingError, untilStopping } from "../../server/streams.ts";
import { watchStarts } from "../operations/starts.ts";

const DEFAULT_WAIT_MS = 10_000;
/** How long `Cancel` waits for devices to confirm. */
const CONFIRM_MS = 1000;
/** How long the answer to a broadcast of a stop function, which has already been sent, waits for storage. */
const STORE_WAIT_MS = 2000;

function withOneFunction(started: Started): Started {
  const { functions } = started;
  if (functions.length === 1) return started;
  const names = `${functions.slice(0, 5).join(", ")}${functions.length > 5 ? ", …" : ""}`;
  const message = `A broadcast calls one function, and the selector matches ${functions.length}: ${names}.`;
  throw new FleetError("ambiguous_function", `${message} Name one, or use invoke_many.`);
}

/** The calls that start, read and cancel operations. */
export function operationRoutes(
  platform: Platform,
  engine: Engine,
  finder: OperationFinder,
  narrower: Narrower,
): Route[] {
  const { clock, store, stopping } = platform;

  const check = async (
    asked: Asked,
    spec: OperationSpec | undefined,
    action: string,
    offeredWaitMs?: number,
  ): Promise<CheckedCall> => {
    if (!spec) throw new FleetError("invalid_argument", 'The request needs a "spec" with a selector.');
    return checkCall(platform, asked, await narrower.narrow(asked, spec), action, offeredWaitMs);
  };
  const plan = (checked: CheckedSpec): Started => planOperation(platform, checked, findMatches(platform, checked));
  const readWait = (timeoutMs: number): number =>
    checkDuration("timeout", Math.min(timeoutMs, store.retention.keepOperations), Infinity);

  return [
    unary(BroadcastService.method.broadcast, async ({ spec }, asked) => {
      const checked = await check(asked, spec, "broadcast");
      const planOne = (): Started => withOneFunction(plan(checked));
      if (checked.spec.dryRun) return { operation: dryRun(platform, checked, planOne()) };
      const reader = checked.skipsStorage
        ? engine.startUnwaited(checked, planOne())
        : await engine.start(checked, planOne, { proof: true });
      if (!reader.restsOnStorage) await within(clock, STORE_WAIT_MS, reader.startStored());
      reader.close();
      return { operation: reader.summary };
    }),

    streaming(InvokeService.method.invokeMany, async function* ({ spec, waitsForFunctions }, asked) {
      const checked = await check(asked, spec, "invoke_many", waitsForFunctions ? Infinity : DEFAULT_TIMEOUT_MS);
      if (checked.spec.dryRun) {
        yield { report: { operation: dryRun(platform, checked, plan(checked)) } };
        return;
      }
      const planned = checked.spec.idempotencyKey === "" ? plan(checked) : undefined;
      const reader =
        planned && !isDriven(planned)
          ? engine.startUnwaited(checked, planned)
          : await engine.start(checked, () => planned ?? plan(checked));
      // With every target refused, no outcome is waited for, and the last report would come before the start is stored.
      if (!reader.restsOnStorage && reader.state.pending === 0)
        await within(clock, STORE_WAIT_MS, reader.startStored());
      yield* watchReports(
        platform,
        reader,
        { cursor: "", timeoutMs: reader.state.awaitsApproval ? 0 : Infinity },
        asked.signal,
      );
    }),

    unary(BroadcastService.method.cancel, async ({ correlationId, llmReasoning }, { principal, signal }) => {
      const reader = await finder.openAtStart(principal, correlationId, signal);
      try {
        await engine.cancel(principal, reader, llmReasoning);
        await withTimeLimit(timeLimit(clock, CONFIRM_MS, signal), (limit) => reader.finish({ signal: limit }));
        return { operation: reader.summary };
      } finally {
        reader.close();
      }
    }),

    unary(RepliesService.method.awaitReplies, async (request, { principal, signal }) => {
      const { correlationId, timeoutMs = DEFAULT_WAIT_MS, until, cursor } = request;
      const waitMs = readWait(timeoutMs);
      const reader = await finder.open(principal, correlationId);
      try {
        await reader.seek(cursor, signal);
        await withTimeLimit(timeLimit(clock, waitMs, signal, stopping), (limit) =>
          reader.finish({ signal: limit, until }),
        );
        if (stopping.aborted && reader.state.pending > 0) throw stoppingError(platform);
        return { report: await reader.page(true) };
      } finally {
        reader.close();
      }
    }),

    streaming(RepliesService.method.watchReplies, async function* (request, { principal, signal }) {
      const watch = { ...request, timeoutMs: readWait(request.timeoutMs ?? Infinity) };
      yield* watchReports(platform, await finder.open(principal, request.correlationId), watch, signal);
    }),

    unary(RepliesService.method.getOperation, async ({ correlationId }, { principal, signal }) => {
      const reader = await finder.open(principal, await finder.complete(principal, correlationId, signal));
      await reader.seek("", signal).finally(() => reader.close());
      const { started } = reader.state;
      const { paramsJson, where, bindingsJson, llmReasoning: reason, queueUntilMs } = started;
      const { timeoutMs, maxConcurrency, maxFailures } = started;
      const asked = principal.mayReadParams(started) && { paramsJson, where, bindingsJson, reason };
      const queueUntilAtMs = queueUntilMs === undefined ? undefined : queueUntilMs - started.clockSkewMs;
      return { operation: reader.summary, timeoutMs, maxConcurrency, maxFailures, queueUntilAtMs, ...asked };
    }),

    streaming(RepliesService.method.watchOperations, ({ cursor }, { principal, signal }) =>
      untilStopping(platform, signal, (limit) => watchStarts(platform, finder, principal, cursor, limit)),
    ),

    unary(RepliesService.method.listOperations, async ({ limit, pageToken }, { principal, signal }) => {
      const latest = await finder.list(principal, readPageSize(limit, 20, 200), signal);
      const { rows, nextPageToken } = pageAfter(pageToken, latest, {
        keyOf: ({ correlationId, createdAtMs }) => timeKey(createdAtMs!, true) + correlationId,
        schema: OperationSchema,
        rowOf: (summary) => summary,
      });
      return { operations: rows, nextPageToken };
    }),
  ];
}
