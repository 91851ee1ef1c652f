import { create } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { CallSchema, ListenerSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Platform } from "../../service.ts";
import { OFFLINE, type Router } from "../devices/router.ts";
import type { DirectCalls } from "./direct-calls.ts";
import type { Engine } from "./engine.ts";
import { allOffline, type CheckedSpec, findMatches, type FleetTarget, mayCall, planOperation } from "./plan.ts";
import { mayHaveStarted } from "./starter.ts";
import type { Ended } from "./reports.ts";
import { DENIED } from "../../../core/operation/state.ts";
import { countCalls } from "../../monitor/metrics.ts";
import type { ChunkRelay } from "../devices/chunk-relay.ts";
import { StreamedCall, type StreamResponse } from "./streamed-call.ts";

const CANDIDATES_NAMED = 10;

export interface SingleOutcome {
  outcome: Ended;
  correlationId?: string;
}

/** Calls exactly one target: straight away, or as a stored operation if the call has an idempotency key. */
export class SingleCaller {
  constructor(
    private readonly platform: Platform,
    private readonly engine: Engine,
    private readonly router: Router,
    private readonly direct: DirectCalls,
    private readonly relay: ChunkRelay,
  ) {}

  async call(checked: CheckedSpec, signal: AbortSignal): Promise<SingleOutcome> {
    if (checked.spec.idempotencyKey !== "") return this.callStored(checked, signal);
    const target = this.onlyTarget(checked);
    const { device, capability } = target;
    const { principal, paramsJson, timing } = checked;
    if (!mayCall(principal, target)) return this.unsent(checked, target);
    const { tenant, name, role } = principal;
    const send = (callId: string): void => {
      const deadlineMs = timing.createdAtMs + timing.timeoutMs;
      const call = create(CallSchema, {
        callId,
        function: capability.name,
        paramsJson,
        deadlineMs,
        traceparent: checked.traceparent,
        caller: { tenant, name, role, depth: checked.spec.depth },
      });
      this.router.route({ tenant, call, handover: 0, hops: 0, bootId: "", held: false }, [device.id]);
      this.audit(checked, target, device.online ? "" : "device_offline");
    };
    const ended = await this.direct.call({ tenant, deviceId: device.id }, timing.timeoutMs, signal, send);
    const { outcome, resultJson, error } = ended;
    const firedAtMs = ended.firedAtMs && ended.firedAtMs - timing.clockSkewMs;
    return { outcome: { deviceId: device.id, function: capability.name, outcome, resultJson, error, firedAtMs } };
  }

  async *stream(checked: CheckedSpec, outlived: boolean, signal: AbortSignal): AsyncGenerator<StreamResponse> {
    const { platform, engine, relay } = this;
    const target = this.onlyTarget(checked);
    if (!target.device.online || !mayCall(checked.principal, target)) {
      yield this.unsent(checked, target);
      return;
    }
    const started = planOperation(checked, { online: [target], offline: [] }, platform.settings.limits);
    const reader = engine.startUnwaited(checked, { ...started, listener: create(ListenerSchema, { outlived }) });
    yield* new StreamedCall(platform, engine, relay, checked.principal, reader).responses(signal);
  }

  private async callStored(checked: CheckedSpec, signal: AbortSignal): Promise<SingleOutcome> {
    const { settings, clock, stopping } = this.platform;
    let absent: FleetTarget | undefined;
    let reader;
    try {
      reader = await this.engine.start(checked, () => {
        const target = this.onlyTarget(checked);
        // Nothing is stored for a call that cannot go out, so the same key can be tried again when it can.
        if (!target.device.online || !mayCall(checked.principal, target))
          throw allOffline(checked.selector, [(absent = target)]);
        return planOperation(checked, { online: [target], offline: [] }, settings.limits);
      });
    } catch (error) {
      if (!absent) throw error;
      return this.unsent(checked, absent);
    }
    try {
      await withTimeLimit(timeLimit(clock, Infinity, signal, stopping), (limit) => reader.finish({ signal: limit }));
      const [outcome] = (await reader.page(false)).outcomes ?? [];
      if (outcome) return { outcome: outcome as Ended, correlationId: reader.id };
      throw new FleetError("connection_error", "The dispatcher is stopping. Repeat the call with the same key.", {
        sent: true,
      });
    } catch (error) {
      throw error instanceof FleetError && error.details.sent === false ? mayHaveStarted(reader, error.message) : error;
    } finally {
      reader.close();
    }
  }

  /** For a target that is denied or offline. */
  private unsent(checked: CheckedSpec, target: FleetTarget): SingleOutcome {
    const { outcome, error } = mayCall(checked.principal, target) ? OFFLINE : DENIED;
    this.audit(checked, target, error!.code);
    countCalls(outcome);
    return { outcome: { deviceId: target.device.id, function: target.capability.name, outcome, error } };
  }

  private audit({ principal, facts }: CheckedSpec, { device, capability }: FleetTarget, refused: string): void {
    const denied = Number(refused === "permission_denied");
    this.platform.audit.record(principal, {
      ...facts,
      subject: device.id,
      function: capability.name,
      targets: 1,
      denied,
      refused,
    });
  }

  private onlyTarget({ principal, selector }: CheckedSpec): FleetTarget {
    const { online, offline } = findMatches(this.platform, principal, selector);
    const targets = online.length > 0 ? online : offline;
    if (targets.length === 1) return targets[0]!;
    if (online.length === 0) throw allOffline(selector, offline);
    const candidates = targets
      .slice(0, CANDIDATES_NAMED)
      .map(({ device, capability }) => ({ device_id: device.id, function: capability.name }));
    const message = `${quote(selector.text)} matches ${targets.length} targets, and invoke calls one.`;
    throw new FleetError("ambiguous_match", `${message} Narrow the selector, or use invoke_many.`, { candidates });
  }
}
