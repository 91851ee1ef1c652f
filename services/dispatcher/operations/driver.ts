import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { Changes } from "../../../core/changes.ts";
import { functionOf } from "../../../core/device.ts";
import type { GuardSet } from "../../../core/guard/guard-set.ts";
import { storedCallId } from "../../../core/operation/ids.ts";
import type { OperationState, Wave } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { CallSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { countCalls } from "../../monitor/metrics.ts";
import type { Platform } from "../../service.ts";
import { HOLD_IN_MEMORY_MS } from "../devices/held-calls.ts";
import type { Router } from "../devices/router.ts";
import { admissionOf, admitterAtHandover } from "../guards/admitters.ts";
import type { OperationLog, OperationName } from "../../operations/operation-log.ts";
import { Refusals } from "./screening.ts";
import type { OperationView } from "../../operations/view.ts";

/** How long a rollout waits for a target that has dropped off, which is usually just moving to another dispatcher. */
const ABSENCE_GRACE_MS = 15_000;
const LOOK_AGAIN_MS = 1000;
/** By now a hand-over that could not be sent has come back. */
const SETTLE_MS = 5000;

/** A stop's calls may start for this long, even after their operation has stopped waiting for them. */
export const STOP_PATIENCE_MS = 60_000;

/** What an operation waits for, when its driver has nothing to do. */
export interface Awaited {
  readonly deviceIds: readonly string[];
  readonly untilMs: number;
}

export function sendWave(router: Router, { tenant, id }: OperationName, state: OperationState, wave: Wave): void {
  const { paramsJson, caller, where, bindingsJson, fireAtMs, lateToleranceMs, traceparent, listener } = state.started;
  const admission = admissionOf(state);
  const shared = {
    paramsJson,
    caller,
    where,
    bindingsJson,
    fireAtMs,
    lateToleranceMs,
    traceparent,
    listener,
    deadlineMs: wave.deadlineMs + (admission.stopId ? STOP_PATIENCE_MS : 0),
  };
  for (const [name, deviceIds] of state.targets.byFunction(wave.targets)) {
    const callId = storedCallId(id, name, state.started.tag);
    const call = create(CallSchema, { callId, correlationId: id, function: name, ...shared });
    router.route({ tenant, call, admission, handover: wave.number, hops: 0, bootId: "", held: wave.held }, deviceIds);
  }
}

/** Hands over the waiting targets of one operation as they become due. It sends only what the log has granted it. */
export class Driver {
  private readonly nonce = randomBytes(8).toString("hex");
  private absentSinceMs: number | undefined;
  /** A hand-over that may have been stored must be sent if it was, so the driver stays until it knows. */
  private inDoubt = false;
  /** The guards by which the waiting targets were last judged. */
  private judgedBy: GuardSet | undefined;

  constructor(
    private readonly platform: Pick<Platform, "fleet" | "steady" | "leases" | "guards" | "tokens">,
    private readonly operations: OperationLog,
    private readonly router: Router,
    private readonly view: OperationView,
    private readonly state: OperationState,
  ) {}

  /** Resolves to what it waits for, or to nothing once no target is pending or `signal` aborts. */
  async run(signal: AbortSignal): Promise<Awaited | undefined> {
    const { view, state } = this;
    const { fleet, steady, guards } = this.platform;
    const wake = new Changes();
    let woken: boolean;
    let changedAtMs = steady.now();
    const rouse = (): void => {
      woken = true;
      wake.notify();
    };
    const cleanups = [
      view.grants.listen((wave) => wave.nonce === this.nonce && sendWave(this.router, view.name, state, wave)),
      view.changes.listen(() => ((changedAtMs = steady.now()), rouse())),
      fleet.copy.changes.listen(({ attached, change }) => attached && change === 0 && rouse()),
      guards.changes.listen((tenant) => tenant === view.name.tenant && rouse()),
    ];
    try {
      for (const backoff = new Backoff(steady, 100, 1000); state.pending > 0 && !signal.aborted;) {
        view.checkReadable();
        woken = false;
        const isJudged = this.judgedBy === guards.of(view.name.tenant) || (await this.endByGuards());
        const targets = this.dueTargets();
        const awaited = isJudged && !woken && targets.length === 0 && !this.inDoubt && this.awaited(changedAtMs);
        if (awaited) return awaited;
        if (await this.askFor(targets)) backoff.reset();
        else await backoff.wait(signal);
        await withTimeLimit(timeLimit(steady, LOOK_AGAIN_MS, signal), (limit) => wake.until(() => woken, limit));
        // Lets changes that come in a burst be looked at together.
        await new Promise(setImmediate);
      }
      return undefined;
    } finally {
      for (const cleanup of cleanups) cleanup();
    }
  }

  /**
   * Ends the waiting targets that a stop or the end of a claim has cancelled. Their hand-over would be refused in any case,
   * but it may be days away. Resolves to false if storage failed.
   */
  private async endByGuards(): Promise<boolean> {
    const { state, platform } = this;
    const { name } = this.view;
    const guards = platform.guards.of(name.tenant);
    const admission = admissionOf(state);
    const refusals = new Refusals();
    if (admission.startedAtMs <= guards.lastEndingMs) {
      const admitter = admitterAtHandover(platform, name.tenant, state.started, admission, "given");
      for (const target of state.waiting) {
        const device = platform.fleet.copy.get(name.tenant, state.targets.deviceOf(target));
        const verdict = device && admitter.admit(device, functionOf(device, state.targets.functionOf(target)));
        if (verdict?.kind === "refused" && verdict.refusal.outcome === Outcome.CANCELLED)
          refusals.add(target, verdict.refusal);
      }
    }
    for (const value of refusals.groups) {
      if ((await this.operations.append(name, { case: "refused", value }, { urgent: true })).state !== "stored")
        return false;
      countCalls(value.outcome, value.targets.length);
    }
    this.judgedBy = guards;
    return true;
  }

  /** Resolves to false if storage failed. */
  private async askFor(targets: number[]): Promise<boolean> {
    if (targets.length === 0 && !this.inDoubt) return true;
    // Once a later write is stored, the one in doubt is either before it or lost.
    const written = await this.operations.append(this.view.name, {
      case: "handover",
      value: { nonce: this.nonce, targets },
    });
    if (written.state === "refused") return false;
    this.inDoubt = true;
    if (written.state === "unsure") return false;
    this.inDoubt =
      this.view.position < written.sequence &&
      (await this.view.catchUp().then(
        () => false,
        () => true,
      ));
    return !this.inDoubt;
  }

  private isOnline(target: number): boolean {
    return this.platform.fleet.copy.get(this.view.name.tenant, this.state.targets.deviceOf(target))?.online === true;
  }

  /** Nothing, unless only a device's return or the passing of time can give it work. */
  private awaited(changedAtMs: number): Awaited | undefined {
    const { state } = this;
    const { waiting, queued, deferred, started } = state;
    const nowMs = this.platform.steady.now();
    const handOverAtMs = (started.fireAtMs ?? 0) - HOLD_IN_MEMORY_MS;
    const isEarly = handOverAtMs > nowMs;
    const untilMs = Math.min(state.nextExpiryMs, isEarly ? handOverAtMs : Infinity);
    if (state.awaitsApproval && state.unapproved().length === state.pending)
      return untilMs < nowMs + LOOK_AGAIN_MS ? undefined : { deviceIds: [], untilMs };
    if (waiting.size > queued.size + deferred.size || untilMs < nowMs + LOOK_AGAIN_MS) return undefined;
    if (state.pending > waiting.size && !(isEarly && nowMs - changedAtMs >= SETTLE_MS)) return undefined;
    const absent = state.pendingTargets().filter((target) => !this.isOnline(target));
    return { deviceIds: absent.map((target) => state.targets.deviceOf(target)), untilMs };
  }

  private dueTargets(): number[] {
    const { state } = this;
    const { room, started } = state;
    const now = this.platform.steady.now();
    const queueOpen = now < (started.queueUntilMs ?? 0);
    if (now >= (started.fireAtMs ?? 0) - HOLD_IN_MEMORY_MS) {
      const held = [...state.deferred].filter((target) => this.isOnline(target));
      if (held.length > 0) return held;
    }
    const [online, absent]: [number[], number[]] = [[], []];
    for (const target of state.waiting) {
      if (online.length === room) return online;
      const queued = state.queued.has(target);
      if ((queued && !queueOpen) || state.deferred.has(target) || state.isUnapproved(target)) continue;
      if (this.isOnline(target)) online.push(target);
      else if (!queued && absent.length < room) absent.push(target);
    }
    if (online.length > 0 || absent.length === 0) {
      this.absentSinceMs = undefined;
      return online;
    }
    // Handing over to a device that is still away makes it `unreachable`, or puts it in the queue if there is one.
    this.absentSinceMs ??= now;
    return queueOpen || now - this.absentSinceMs >= Math.min(ABSENCE_GRACE_MS, started.timeoutMs) ? absent : [];
  }
}
