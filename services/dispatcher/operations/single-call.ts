import { create } from "@bufbuild/protobuf";
import type { Refusal } from "../../../core/admission.ts";
import { effectOf } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import type { Admission } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { CallSchema, ListenerSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Platform } from "../../service.ts";
import { OFFLINE, type Router } from "../devices/router.ts";
import type { CallHistory } from "./call-history.ts";
import type { DirectCalls } from "./direct-calls.ts";
import type { Engine } from "./engine.ts";
import {
  allOffline,
  type CheckedSpec,
  findMatches,
  type FleetTarget,
  leftOutOf,
  type Matches,
  planOperation,
  timeoutOf,
} from "./plan.ts";
import { mayHaveStarted } from "./starter.ts";
import type { OperationReader } from "../../operations/reader.ts";
import { type Ended, type Notes, notesOf } from "../../operations/reports.ts";
import { screen } from "./screening.ts";
import { admissionFor, admitterAtStart } from "../guards/admitters.ts";
import { countCalls } from "../../monitor/metrics.ts";
import type { ChunkRelay } from "../devices/chunk-relay.ts";
import { StreamedCall, type StreamResponse } from "./streamed-call.ts";

const CANDIDATES_NAMED = 10;

export interface SingleOutcome {
  outcome: Ended;
  correlationId?: string;
  notes?: Notes | undefined;
}

/** The one target of a call, and what is known before anything is sent. */
interface Chosen {
  readonly matches: Matches;
  readonly target: FleetTarget;
  readonly admission: Admission;
  readonly refusal: Refusal | undefined;
  readonly asks: boolean;
  readonly notes: Notes | undefined;
}

function awaitingApproval({ id, state }: OperationReader): SingleOutcome {
  const { targets, started } = state;
  const message = `The rule ${quote(started.approval!.rule)} asks for approval, so the call waits as ${id}. Do not repeat it.`;
  const error = { code: "awaiting_approval", message };
  const outcome = { deviceId: targets.deviceOf(0), function: targets.functionOf(0), outcome: Outcome.PENDING, error };
  return { outcome, correlationId: id, notes: notesOf(state) };
}

/** Calls exactly one target: straight away, or as a stored operation if the call has an idempotency key or needs approval. */
export class SingleCaller {
  constructor(
    private readonly platform: Platform,
    private readonly engine: Engine,
    private readonly router: Router,
    private readonly direct: DirectCalls,
    private readonly relay: ChunkRelay,
    private readonly history: CallHistory,
  ) {}

  async call(checked: CheckedSpec, signal: AbortSignal): Promise<SingleOutcome> {
    if (checked.spec.idempotencyKey !== "") return this.callStored(checked, signal);
    const chosen = this.choose(checked);
    const { target, admission, notes } = chosen;
    if (chosen.refusal) return this.unsent(checked, chosen, chosen.refusal);
    if (chosen.asks) return this.callStored(checked, signal);
    const { device, capability } = target;
    const { principal, paramsJson, timing } = checked;
    const { tenant, name, role } = principal;
    const timeoutMs = timeoutOf(checked, [target]);
    let sentAs: string | undefined;
    const send = (callId: string): void => {
      sentAs = callId;
      const deadlineMs = timing.createdAtMs + timeoutMs;
      const call = create(CallSchema, {
        callId,
        function: capability.name,
        paramsJson,
        deadlineMs,
        traceparent: checked.traceparent,
        caller: { tenant, name, role, depth: checked.spec.depth },
      });
      this.router.route({ tenant, call, admission, handover: 0, hops: 0, bootId: "", held: false }, [device.id]);
      this.audit(checked, target, device.online ? undefined : OFFLINE, callId);
    };
    const waiting = { tenant, deviceId: device.id, isStop: effectOf(capability) === "stops" };
    const ended = await this.direct.call(waiting, timeoutMs, signal, send);
    const { outcome, resultJson, error } = ended;
    this.history.recordCall(checked, { deviceId: device.id, function: capability.name }, outcome, sentAs);
    const firedAtMs = ended.firedAtMs && ended.firedAtMs - timing.clockSkewMs;
    return {
      outcome: { deviceId: device.id, function: capability.name, outcome, resultJson, error, firedAtMs },
      notes,
    };
  }

  async *stream(checked: CheckedSpec, outlived: boolean, signal: AbortSignal): AsyncGenerator<StreamResponse> {
    const { platform, engine, relay } = this;
    const chosen = this.choose(checked);
    if (chosen.refusal ?? (chosen.asks || !chosen.target.device.online)) {
      yield await this.callStored(checked, signal);
      return;
    }
    const started = {
      ...planOperation(platform, checked, chosen.matches),
      listener: create(ListenerSchema, { outlived }),
    };
    const reader =
      checked.spec.idempotencyKey === ""
        ? engine.startUnwaited(checked, started)
        : await engine.start(checked, () => started);
    if (reader.state.started.nonce === started.nonce) {
      yield* new StreamedCall(platform, engine, relay, checked.principal, reader).responses(signal);
      return;
    }
    // The key has started it before, and its chunks went to that listener.
    reader.close();
    yield await this.callStored(checked, signal);
  }

  private async callStored(checked: CheckedSpec, signal: AbortSignal): Promise<SingleOutcome> {
    const { clock, stopping } = this.platform;
    let absent: Chosen | undefined;
    let reader;
    try {
      reader = await this.engine.start(checked, () => {
        const chosen = this.choose(checked);
        // Nothing is stored for a call that cannot go out, so the same key can be tried again when it can.
        if (chosen.refusal ?? !chosen.target.device.online) throw allOffline(checked, [(absent = chosen).target]);
        return planOperation(this.platform, checked, chosen.matches);
      });
    } catch (error) {
      if (!absent) throw error;
      return this.unsent(checked, absent, absent.refusal ?? OFFLINE);
    }
    try {
      if (reader.state.awaitsApproval) return awaitingApproval(reader);
      await withTimeLimit(timeLimit(clock, Infinity, signal, stopping), (limit) => reader.finish({ signal: limit }));
      const [outcome] = (await reader.page(false)).outcomes ?? [];
      if (outcome) return { outcome: outcome as Ended, correlationId: reader.id, notes: notesOf(reader.state) };
      throw new FleetError("connection_error", "The dispatcher is stopping. Repeat the call with the same key.", {
        sent: true,
      });
    } catch (error) {
      throw error instanceof FleetError && error.details.sent === false ? mayHaveStarted(reader, error.message) : error;
    } finally {
      reader.close();
    }
  }

  private unsent(checked: CheckedSpec, { target, notes }: Chosen, refusal: Refusal): SingleOutcome {
    const { outcome, error } = refusal;
    this.audit(checked, target, refusal);
    countCalls(outcome);
    const called = { deviceId: target.device.id, function: target.capability.name };
    this.history.recordCall(checked, called, outcome);
    return { outcome: { ...called, outcome, error }, notes };
  }

  private audit(
    { principal, facts }: CheckedSpec,
    { device, capability }: FleetTarget,
    refusal: Refusal | undefined,
    callId?: string,
  ): void {
    this.platform.audit.record(principal, {
      action: facts.action,
      selector: facts.selector,
      llmReasoning: facts.llmReasoning,
      subject: device.id,
      function: capability.name,
      targets: 1,
      callId,
      denied: Number(refusal?.outcome === Outcome.DENIED),
      refused: refusal?.error?.code ?? "",
    });
  }

  private choose(checked: CheckedSpec): Chosen {
    const { principal, params } = checked;
    const matches = findMatches(this.platform, checked);
    const target = this.onlyTarget(checked, matches);
    const admission = admissionFor(this.platform, principal, 1);
    const { refused, asking, ignoredParams } = screen(
      [target],
      admitterAtStart(this.platform, principal, params, admission),
      params,
    );
    const offline = target.device.online ? matches.offline : [];
    const hasNotes = offline.length + matches.without.length + ignoredParams.length > 0;
    const notes = hasNotes ? { ...leftOutOf(offline, matches.without), ignoredParams } : undefined;
    return { matches, target, admission, refusal: refused[0], asks: asking !== undefined, notes };
  }

  private onlyTarget(checked: CheckedSpec, { online, offline }: Matches): FleetTarget {
    const targets = online.length > 0 ? online : offline;
    if (targets.length === 1) return targets[0]!;
    if (online.length === 0) throw allOffline(checked, offline);
    const candidates = targets
      .slice(0, CANDIDATES_NAMED)
      .map(({ device, capability }) => ({ device_id: device.id, function: capability.name }));
    const message = `${quote(checked.selector.text)} matches ${targets.length} targets, and invoke calls one.`;
    throw new FleetError("ambiguous_match", `${message} Narrow the selector, or use invoke_many.`, { candidates });
  }
}
