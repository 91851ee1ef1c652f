import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { Backoff } from "../../../core/backoff.ts";
import { Changes } from "../../../core/changes.ts";
import { storedCallId } from "../../../core/operation/ids.ts";
import type { OperationState, Wave } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { CallSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Platform } from "../../service.ts";
import type { Router } from "../devices/router.ts";
import type { OperationLog, OperationName } from "./operation-log.ts";
import type { OperationView } from "./view.ts";

/** How long a rollout waits for a target that has dropped off, which is usually just moving to another dispatcher. */
const ABSENCE_GRACE_MS = 15_000;
const LOOK_AGAIN_MS = 1000;

export function sendWave(router: Router, { tenant, id }: OperationName, state: OperationState, wave: Wave): void {
  const { paramsJson, caller, where, bindingsJson, fireAtMs, lateToleranceMs, traceparent, listener } = state.started;
  const shared = {
    paramsJson,
    caller,
    where,
    bindingsJson,
    fireAtMs,
    lateToleranceMs,
    traceparent,
    listener,
    deadlineMs: wave.deadlineMs,
  };
  for (const [name, deviceIds] of state.targets.byFunction(wave.targets)) {
    const call = create(CallSchema, { ...shared, callId: storedCallId(id, name), correlationId: id, function: name });
    router.route({ tenant, call, handover: wave.number, hops: 0, bootId: "" }, deviceIds);
  }
}

/** Hands over the targets of one rollout or queue as they become due. It sends only what the log has granted it. */
export class Driver {
  private readonly nonce = randomBytes(8).toString("hex");
  private absentSinceMs: number | undefined;

  constructor(
    private readonly platform: Pick<Platform, "fleet" | "clock" | "leases">,
    private readonly operations: OperationLog,
    private readonly router: Router,
    private readonly view: OperationView,
    private readonly state: OperationState,
  ) {}

  /** Resolves once no target is pending, or `signal` aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const { view, state } = this;
    const { fleet, clock } = this.platform;
    const wake = new Changes();
    let woken: boolean;
    const rouse = (): void => {
      woken = true;
      wake.notify();
    };
    const cleanups = [
      view.grants.listen((wave) => wave.nonce === this.nonce && sendWave(this.router, view.name, state, wave)),
      view.changes.listen(rouse),
      fleet.copy.changes.listen(({ attached, change }) => attached && change === 0 && rouse()),
    ];
    const backoff = new Backoff(clock, 100, 1000);
    while (state.pending > 0 && !signal.aborted) {
      woken = false;
      const targets = this.dueTargets();
      try {
        if (targets.length > 0) await this.askFor(targets);
        backoff.reset();
      } catch {
        await backoff.wait(signal);
      }
      await withTimeLimit(timeLimit(clock, LOOK_AGAIN_MS, signal), (limit) => wake.until(() => woken, limit));
      // Lets changes that come in a burst be looked at together.
      await new Promise(setImmediate);
    }
    for (const cleanup of cleanups) cleanup();
  }

  private async askFor(targets: number[]): Promise<void> {
    await this.operations.append(this.view.name, { case: "handover", value: { nonce: this.nonce, targets } });
    if (this.state.waiting.has(targets[0]!)) await this.view.catchUp();
  }

  private dueTargets(): number[] {
    const { state } = this;
    const { fleet, clock } = this.platform;
    const { room, started } = state;
    const now = clock.now();
    const queueOpen = now < (started.queueUntilMs ?? 0);
    const [online, absent]: [number[], number[]] = [[], []];
    for (const target of state.waiting) {
      if (online.length === room) return online;
      const queued = state.queued.has(target);
      if (queued && !queueOpen) continue;
      if (fleet.copy.get(this.view.name.tenant, state.targets.deviceOf(target))?.online) online.push(target);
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
