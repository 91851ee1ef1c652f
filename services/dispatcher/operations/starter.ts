import { Backoff } from "../../../core/backoff.ts";
import { within } from "../../../core/clock.ts";
import { FleetError } from "../../../core/errors.ts";
import { checkLimit } from "../../../core/limits.ts";
import { isDriven } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { countCalls, fanOutTargets } from "../../monitor/metrics.ts";
import type { Platform } from "../../service.ts";
import type { Write } from "../../store/writer.ts";
import { HOLD_IN_MEMORY_MS } from "../devices/held-calls.ts";
import type { Router } from "../devices/router.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { CallHistory } from "./call-history.ts";
import { sendWave } from "./driver.ts";
import type { Drivers } from "./drivers.ts";
import { keyOf, type OperationLog, type OperationName } from "../../operations/operation-log.ts";
import type { CheckedSpec } from "./plan.ts";
import type { OperationView } from "../../operations/view.ts";
import type { Views } from "../../operations/views.ts";

/** How long a caller waits to learn whether a start in doubt was stored. */
const DOUBT_WAIT_MS = 2000;
const DEFERRAL_WAIT_MS = 1000;

/** For an operation that may have started, whatever became of the request. */
export function mayHaveStarted({ id }: { id: string }, why: string): FleetError {
  return new FleetError("connection_error", why, { sent: true, correlation_id: id });
}

/** Stores the start of an operation and sends its first calls. A start that may be stored is seen through to its end. */
export class Starter {
  /** The starts whose writes were not acknowledged. */
  private readonly inDoubt = new Map<string, Promise<void>>();

  constructor(
    private readonly platform: Platform,
    private readonly operations: OperationLog,
    private readonly views: Views,
    private readonly router: Router,
    private readonly drivers: Drivers,
    private readonly events: EventSink,
    private readonly history: CallHistory,
  ) {}

  /** Resolves once the view has a start: this one, or another with the same key that came first. */
  async storeAndSend(view: OperationView, checked: CheckedSpec, started: Started): Promise<void> {
    const { name } = view;
    const asker = started.approval && checked.principal.name;
    if (asker !== undefined) await this.checkRoomToAsk(name.tenant, asker);
    if (isDriven(started)) await this.drivers.claim(name, asker);
    const written = await this.operations.append(name, { case: "started", value: started }, { repeatable: true });
    if (written.state === "stored" && !view.state) await view.catchUp().catch(() => {});
    if (written.state !== "refused" && view.state) {
      this.send(view, checked, started);
      return this.heldCallsStored(view);
    }
    // This removes the claim, once it is plain that nothing is behind it.
    if (isDriven(started)) this.drivers.drive(name);
    if (written.state === "refused") throw written.error;
    const resolving = this.resolveDoubt(name, checked, started);
    this.inDoubt.set(keyOf(name), resolving);
    void resolving.then(() => this.inDoubt.get(keyOf(name)) === resolving && this.inDoubt.delete(keyOf(name)));
    await this.settled(name);
    if (!view.state) await view.catchUp().catch(() => {});
    if (!view.state) throw mayHaveStarted(name, "Storage did not confirm the start of the operation.");
  }

  /** Sends at once, and stores the start when storage allows. */
  sendUnwaited(view: OperationView, checked: CheckedSpec, started: Started): Write | undefined {
    const write = this.operations.record(view.name, { case: "started", value: started });
    write?.whenStored(() => this.operations.list(view.name, started));
    this.sendFirstWave(view);
    this.account(checked, view.name, started);
    return write;
  }

  /** Throws if this dispatcher has a start with this name whose fate it cannot learn soon. */
  async settled(name: OperationName): Promise<void> {
    const resolving = this.inDoubt.get(keyOf(name))?.then(() => true);
    if (resolving && !(await within(this.platform.clock, DOUBT_WAIT_MS, resolving)))
      throw mayHaveStarted(
        name,
        "Storage did not confirm the start of the operation. If it has it, the call is sent when it is back.",
      );
  }

  /** After the process has begun to stop. */
  async stopped(): Promise<void> {
    await Promise.all(this.inDoubt.values());
  }

  private async checkRoomToAsk(tenant: string, asker: string): Promise<void> {
    const own = (await this.drivers.unapproved(tenant, false)).filter((each) => each.asker === asker);
    checkLimit(this.platform.settings.limits, "approvals", own.length + 1);
  }

  private requestApproval({ name, state }: OperationView): void {
    const { started, targets } = state!;
    const { rule, message, expiresAtMs, llmReasoning } = started.approval!;
    const waiting = state!.unapproved();
    this.events.aboutGuard(
      name.tenant,
      "approval_requested",
      [...new Set(waiting.map((target) => targets.deviceOf(target)))],
      {
        correlation_id: name.id,
        caller: started.caller?.name,
        functions: started.functions,
        targets: waiting.length,
        rule,
        message,
        reason: llmReasoning,
        expires_at: (expiresAtMs - started.clockSkewMs) / 1000,
      },
    );
  }

  /**
   * Reads the log until it can tell. A start that is there is sent, unless its time is up. One that is not is written
   * again while its caller waits, and else ruled out, since that caller may have gone elsewhere.
   */
  private async resolveDoubt(name: OperationName, checked: CheckedSpec, started: Started): Promise<void> {
    const { steady, stopping, store } = this.platform;
    const callerLeavesMs = steady.now() + DOUBT_WAIT_MS;
    const endMs = Math.max(started.createdAtMs, started.fireAtMs ?? 0, started.queueUntilMs ?? 0) + started.timeoutMs;
    const isWanted = (): boolean => steady.now() < endMs && store.installation.epoch === started.epoch;
    let isMissing = false;
    for (const backoff = new Backoff(steady, 20, 250); isWanted() && !stopping.aborted; await backoff.wait(stopping)) {
      const held = await this.views.current(name).catch(() => undefined);
      held?.release();
      if (!held || !isWanted()) continue;
      if (held.view.state) return this.send(held.view, checked, started);
      if ((isMissing = steady.now() >= callerLeavesMs)) break;
      await this.operations.append(name, { case: "started", value: started });
    }
    // A rollout or a queue that turns out to be stored is driven like any other.
    if (!isDriven(started)) this.operations.record(name, { case: "abandoned", value: started.nonce });
    this.operations.list(name, started);
    if (!isMissing) this.account(checked, name, started);
  }

  /** A call for a thin device outlasts the dispatcher that holds it only once that has given it back to the log. */
  private async heldCallsStored({ name, state, changes }: OperationView): Promise<void> {
    const { steady, fleet } = this.platform;
    if (!state || (state.started.fireAtMs ?? 0) - steady.now() <= HOLD_IN_MEMORY_MS + DEFERRAL_WAIT_MS) return;
    const isInMemory = (target: number): boolean =>
      !state.waiting.has(target) &&
      fleet.copy.get(name.tenant, state.targets.deviceOf(target))?.profile.needsHolding === true;
    await withTimeLimit(timeLimit(steady, DEFERRAL_WAIT_MS), (signal) =>
      changes.until(() => !state.pendingTargets().some(isInMemory), signal),
    );
  }

  private send(view: OperationView, checked: CheckedSpec, started: Started): void {
    const { name } = view;
    // Of two starts with one key, the first in the log counts, and only its dispatcher sends.
    if (view.state!.started.nonce !== started.nonce) return;
    this.operations.list(name, started);
    if (isDriven(started)) this.drivers.drive(name);
    else this.sendFirstWave(view);
    if (view.state!.awaitsApproval) this.requestApproval(view);
    this.account(checked, name, started);
  }

  private sendFirstWave({ name, state }: OperationView): void {
    if (!state?.oldestWave) return;
    if (state.cancelled) this.router.cancel(name.tenant, state.callIds(name.id));
    sendWave(this.router, name, state, state.oldestWave);
  }

  private account(checked: CheckedSpec, { id }: OperationName, started: Started): void {
    const { principal, facts } = checked;
    const { functions, deviceIds, denied, refused, admission } = started;
    this.history.recordOperation(checked, id, started);
    fanOutTargets.observe(deviceIds.length);
    countCalls(Outcome.DENIED, denied.length);
    for (const { outcome, targets } of refused) if (outcome !== Outcome.DENIED) countCalls(outcome, targets.length);
    const denial = refused.find(({ outcome }) => outcome === Outcome.DENIED)?.error?.code ?? "permission_denied";
    this.platform.audit.record(principal, {
      correlationId: id,
      ...facts,
      function: functions.join(","),
      subject: admission?.stopId || (deviceIds.length === 1 ? deviceIds[0] : ""),
      targets: deviceIds.length,
      denied: denied.length,
      refused: denied.length > 0 && denied.length === deviceIds.length ? denial : "",
    });
  }
}
