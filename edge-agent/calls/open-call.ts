import { CANCELLED, refusalAt } from "../../core/admission.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError, messageOf, quote } from "../../core/errors.ts";
import { readJsonObject } from "../../core/json.ts";
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { CallContext, Device, RpcDefinition } from "../definition.ts";
import type { Uplink } from "../link/uplink.ts";
import type { Profile } from "../profile.ts";
import { describeIssues } from "../schema/issues.ts";
import type { Verdict } from "../schema/types.ts";
import { isThenable } from "../shared.ts";
import type { Status } from "../status.ts";
import { schedulerOf } from "../time/scheduler.ts";
import type { TimeBase } from "../time/time-base.ts";
import { rejected, returned, threw } from "./endings.ts";
import type { Ending } from "./ledger.ts";
import { refusalByRules } from "./rules.ts";
import { refusalByWhere } from "./where.ts";
import { inSpan, type Span, tracing } from "../../core/tracing.ts";
import { Chunks, isAsyncIterable } from "./chunks.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { RUNNING, type RunningCall } from "./relayed.ts";

/** For this long after a firing time no answer is sent, to leave the processor to devices in other processes. */
const HUSH_MS = 5;
const NOT_RUN = [Outcome.REJECTED, Outcome.CANCELLED, Outcome.LATE];

/** What a call needs of its device. */
export interface CallHost {
  readonly clock: Clock;
  readonly device: Device;
  readonly profile: Profile;
  readonly status: Status;
  readonly uplink: Uplink;
}

/** Most handlers never look, and a signal costs more than the rest of a call. As an own property, it survives a spread. */
const LAZY_SIGNAL = {
  enumerable: true,
  configurable: true,
  get(this: { [RUNNING]: OpenCall }): AbortSignal {
    return this[RUNNING].signal;
  },
};

function contextOf(running: OpenCall, device: Device): CallContext {
  const { caller, correlationId } = running.call;
  const context = {
    caller: { name: caller?.name ?? "", role: caller?.role ?? "", tenant: caller?.tenant ?? "" },
    correlationId: correlationId || undefined,
    device,
    [RUNNING]: running,
  };
  return Object.defineProperty(context, "signal", LAZY_SIGNAL) as typeof context & Pick<CallContext, "signal">;
}

/** One call, from its arrival to its one ending. All that can be done before its time is, so that firing is quick. */
export class OpenCall implements RunningCall {
  /** Set once its handler has turned out to stream. */
  chunks: Chunks | undefined;
  onAbort: (() => void) | undefined;
  private state: "waiting" | "running" | "ended" = "waiting";
  private release: (() => void) | undefined;
  private firedUncertaintyMs: number | undefined;
  private span: Span | undefined;
  private controller: AbortController | undefined;

  constructor(
    private readonly host: CallHost,
    readonly call: Call,
    readonly time: TimeBase,
    private readonly onEnd: (call: Call, ending: Ending) => void,
  ) {}

  get signal(): AbortSignal {
    return (this.controller ??= new AbortController()).signal;
  }

  admit(): void {
    const { profile, status, uplink } = this.host;
    const member = profile.functions.get(this.call.function);
    if (!member) return this.end(rejected("not_found", `The device has no function ${quote(this.call.function)}.`));
    const refusal = refusalByWhere(this.call, status, uplink.limits);
    if (refusal) return this.end(refusal);
    let verdict;
    try {
      verdict = member.validator.validate(readJsonObject(this.call.paramsJson, "The params", uplink.limits));
    } catch (error) {
      return this.reject(messageOf(error));
    }
    if (!isThenable(verdict)) return this.schedule(member.definition, verdict);
    verdict.then(
      (awaited) => this.schedule(member.definition, awaited),
      (error) => this.reject(messageOf(error)),
    );
  }

  /** Drops the call if it has not started, and else aborts its handler. With `explains`, its error says why in either case. */
  cancel(why: string, explains = false): void {
    if (this.state === "waiting")
      this.end(explains ? { ...CANCELLED, error: { code: "cancelled", message: why } } : CANCELLED);
    else if (this.state === "running" && !this.signal.aborted) {
      this.controller!.abort(new FleetError("cancelled", why));
      this.onAbort?.();
    }
  }

  /** Like `cancel`, without waiting for a handler to end. What it does from now on is not reported. */
  abandon(why: string): void {
    this.cancel(why, true);
    this.end({ outcome: Outcome.UNKNOWN });
  }

  private reject(reason: string): void {
    this.end(rejected("invalid_params", `The params of ${quote(this.call.function)} are not valid: ${reason}.`));
  }

  private schedule(definition: RpcDefinition, verdict: Verdict): void {
    if (this.state !== "waiting") return;
    if (verdict.issues) return this.reject(describeIssues(verdict.issues));
    const denial = refusalByRules(this.call, verdict.value, this.host.status);
    if (denial) return this.end(denial);
    const context = contextOf(this, this.host.device);
    const fire = (): void => this.fire(definition, verdict.value, context);
    // Holding a call beyond its deadline would only delay the same answer.
    const atMs = Math.min(this.call.fireAtMs ?? -Infinity, this.call.deadlineMs + 1);
    if (this.time.trusted() && this.time.now() >= atMs) fire();
    else this.release = schedulerOf(this.host.clock).hold(this.time, atMs, fire);
  }

  private fire(definition: RpcDefinition, params: unknown, context: CallContext): void {
    this.release = undefined;
    const firedAtMs = this.time.now();
    const refusal = refusalAt(firedAtMs, this.call);
    if (refusal) return this.end(refusal);
    this.state = "running";
    if (this.call.fireAtMs !== undefined) this.firedUncertaintyMs = this.time.uncertaintyMs;
    const { traceparent, function: name } = this.call;
    if (traceparent)
      this.span = tracing.tracer?.start(`handle ${name}`, "server", traceparent, {
        "fleetcall.device_id": context.device.id,
      });
    // Even a handler that returns at once is answered later, so that the others of this instant start first.
    new Promise((resolve) => resolve(inSpan(this.span, () => this.handle(definition, params, context)))).then(
      (result) => this.finishInTurn(returned(result, this.host.uplink.limits), firedAtMs),
      (thrown) => this.finishInTurn(threw(thrown, this.controller?.signal.aborted ?? false), firedAtMs),
    );
  }

  private handle(definition: RpcDefinition, params: unknown, context: CallContext): unknown {
    const result = definition.handler(params, context);
    if (!isAsyncIterable(result)) return result;
    this.chunks = new Chunks(this.call, this.host.uplink, this.host.clock, (why) => this.cancel(why));
    return this.chunks.run(result, context.signal);
  }

  private finishInTurn(ending: Ending, firedAtMs: number): void {
    const waitMs = (this.call.fireAtMs ?? -Infinity) + HUSH_MS - this.time.now();
    if (waitMs > 0) this.host.clock.after(Math.min(waitMs, HUSH_MS), () => this.finish(ending, firedAtMs));
    else this.finish(ending, firedAtMs);
  }

  private finish(ending: Ending, firedAtMs: number): void {
    // Whoever sees the answer should find the status that the call left behind.
    this.host.status.sample();
    if (!NOT_RUN.includes(ending.outcome))
      Object.assign(ending, { firedAtMs, firedUncertaintyMs: this.firedUncertaintyMs });
    this.span?.end(ending.error?.code);
    this.end(ending);
  }

  private end(ending: Ending): void {
    if (this.state === "ended") return;
    this.state = "ended";
    this.release?.();
    this.onEnd(this.call, ending);
  }
}
