import { FleetError } from "../../core/errors.ts";
import type { JsonValue } from "../../core/json.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { ANSWER_LIMIT_MS, type Attempt, type Caller, type Plan } from "../connection/caller.ts";
import type { StreamOptions } from "../options.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import { invokeResult } from "./reports.ts";
import type { Spec } from "./requests.ts";
import type { InvokeResult } from "../results.ts";
import { onAbort, unlessAborted } from "../connection/signals.ts";
import { endedEarly } from "./waits.ts";

/** A call's chunks, to read with `for await`, once. Leaving the loop cancels the call. */
export interface CallStream extends AsyncIterable<JsonValue> {
  /** What `invoke` would have given, once the loop has ended. With no loop, it skips the chunks. */
  result(): Promise<InvokeResult>;
}

interface Request extends Pick<Spec, "selector" | "among"> {
  paramsJson: string;
  timeoutMs?: number;
  idempotencyKey?: string;
  llmReasoning?: string;
  outlive?: boolean;
}

/** It starts with its loop, or with `result`. It holds one response at a time, so a slow loop slows the handler. */
export class LiveCallStream implements CallStream {
  private readonly stop = new AbortController();
  private readonly chunks = this.read();
  private ended: Promise<InvokeResult> | undefined;

  constructor(
    private readonly caller: Caller,
    private readonly request: Request,
    private readonly options: StreamOptions,
    private readonly parse: PayloadReader,
  ) {}

  [Symbol.asyncIterator](): AsyncIterator<JsonValue> {
    return this.chunks;
  }

  async result(): Promise<InvokeResult> {
    if (!this.ended) while (!(await this.chunks.next()).done);
    return this.ended ?? Promise.reject(new FleetError("cancelled", "The stream was closed before it began."));
  }

  private async *read(): AsyncGenerator<JsonValue> {
    const forget = onAbort(this.options.signal, () => this.stop.abort());
    const plan: Plan = { signal: this.stop.signal, acts: true, repeatable: false, limitMs: ANSWER_LIMIT_MS };
    let batch: { texts: string[]; drained(): void } | undefined;
    let [over, wake] = [false, (): void => {}];
    const handOver = (texts: string[]): Promise<void> =>
      new Promise((drained) => {
        batch = { texts, drained };
        wake();
      });
    const ended = (this.ended = this.caller.run(plan, (attempt) => this.pump(attempt, plan, handOver)));
    const end = (): void => {
      over = true;
      wake();
    };
    ended.then(end, end);
    try {
      while (!over) {
        if (!batch) await new Promise<void>((resolve) => (wake = resolve));
        const taken = batch;
        batch = undefined;
        for (const text of taken?.texts ?? []) yield this.parse(text);
        taken?.drained();
      }
      await ended;
    } finally {
      forget();
      this.stop.abort();
    }
  }

  private async pump(
    attempt: Attempt,
    plan: Plan,
    handOver: (texts: string[]) => Promise<void>,
  ): Promise<InvokeResult> {
    const responses = attempt.client(InvokeService).invokeStream(this.request, attempt.options);
    for await (const { correlationId, chunksJson, outcome, notes } of responses) {
      plan.correlationId = correlationId;
      if (outcome && (outcome.outcome !== Outcome.PENDING || notes?.awaitingApproval)) {
        // Reading on to the end lets the stream close, where leaving now would reset it.
        await responses[Symbol.asyncIterator]()
          .next()
          .catch(() => {});
        return invokeResult(outcome, this.parse, { correlationId, notes });
      }
      if (outcome)
        this.options.onStart?.({
          correlation_id: correlationId,
          device_id: outcome.deviceId,
          function: outcome.function,
        });
      // The time that the loop takes is not the server's silence.
      attempt.heard(Infinity, 0);
      if (chunksJson.length > 0) await unlessAborted(attempt.options.signal, handOver(chunksJson));
      attempt.heard(ANSWER_LIMIT_MS, 0);
    }
    throw endedEarly();
  }
}
