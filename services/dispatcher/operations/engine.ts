import { createHash, randomBytes } from "node:crypto";
import { FleetError, quote } from "../../../core/errors.ts";
import { attemptKeyOfFirstRelease } from "../../../core/operation/fallback.ts";
import { exactNames } from "../../../core/selector/match.ts";
import { correlationIdOf } from "../../../core/operation/ids.ts";
import { isDriven } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import { mayHaveHappened, sequenceOf } from "../../store/jetstream.ts";
import { Write } from "../../store/writer.ts";
import type { Router } from "../devices/router.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { CallHistory } from "./call-history.ts";
import type { Drivers } from "./drivers.ts";
import type { OperationLog } from "../../operations/operation-log.ts";
import { type CheckedSpec, isSameCall } from "./plan.ts";
import { OperationReader } from "../../operations/reader.ts";
import { mayHaveStarted, Starter } from "./starter.ts";
import type { OperationView } from "../../operations/view.ts";
import type { HeldView, Views } from "../../operations/views.ts";

const INQUIRIES = { times: 4, apartMs: 250 };

const LOST_SINCE =
  "Storage has lost data since this call was first sent, so it is not started again. Check the devices before you repeat it.";

const randomId = (): string => correlationIdOf(randomBytes(12).toString("hex"));

/** The same key from the same caller names the same log, on every dispatcher. */
function idFor({ principal, spec }: CheckedSpec): string {
  if (spec.idempotencyKey === "") return randomId();
  const owned = JSON.stringify([principal.tenant, principal.name, spec.idempotencyKey]);
  return correlationIdOf(createHash("sha256").update(owned).digest("hex"));
}

/** The one engine behind broadcasts, waited calls, rollouts and queues. */
export class Engine {
  readonly starter: Starter;

  constructor(
    private readonly platform: Platform,
    private readonly operations: OperationLog,
    private readonly views: Views,
    private readonly router: Router,
    private readonly drivers: Drivers,
    events: EventSink,
    history: CallHistory,
  ) {
    this.starter = new Starter(platform, operations, views, router, drivers, events, history);
  }

  /**
   * Stores an operation and then hands it over, unless its idempotency key has started one already. A caller that does
   * not wait for outcomes asks for `proof` that such an earlier one was sent.
   */
  async start(given: CheckedSpec, plan: () => Started, { proof = false } = {}): Promise<OperationReader> {
    const checked = given.spec.idempotencyKey === "" ? given : await this.withKeyInUse(given);
    const name = { tenant: checked.principal.tenant, id: idFor(checked) };
    const { idempotencyKey } = checked.spec;
    if (idempotencyKey !== "") await this.starter.settled(name);
    const held = idempotencyKey === "" ? this.views.strict(name) : await this.views.current(name);
    const { view } = held;
    try {
      if (!view.state && (checked.firstSentAtMs ?? Infinity) < this.platform.store.history.wholeSinceMs)
        throw mayHaveStarted(name, LOST_SINCE);
      const own = view.state ? undefined : this.inEpoch(plan());
      if (own) await this.starter.storeAndSend(view, checked, own);
      const { started } = view.state!;
      if (started.nonce === own?.nonce) return this.readerOf(held);
      if (!isSameCall(checked, started) || !checked.principal.mayRead(started)) {
        const used = `The idempotency key ${quote(idempotencyKey)} already started ${name.id}`;
        const isSingle = started.deviceIds.length === 1 && checked.principal.mayRead(started);
        const details = isSingle
          ? { candidates: [{ device_id: started.deviceIds[0]!, function: started.functions[0]! }] }
          : {};
        throw new FleetError("conflict", `${used}, with other arguments. Use a new key for a new call.`, details);
      }
      // Its dispatcher may be cut off, and two drivers are harmless.
      if (isDriven(started)) this.drivers.drive(name);
      else if (proof) await this.checkSent(view);
      return this.readerOf(held);
    } catch (error) {
      held.release();
      throw error;
    }
  }

  /** Hands an operation over at once, and stores it when storage allows. */
  startUnwaited(checked: CheckedSpec, planned: Started): OperationReader {
    const started = this.inEpoch(planned);
    const held = this.views.lenient({ tenant: checked.principal.tenant, id: randomId() }, started);
    return this.readerOf(held, this.starter.sendUnwaited(held.view, checked, started) ?? new Write());
  }

  async cancel(principal: Principal, reader: OperationReader, llmReasoning: string): Promise<void> {
    const { tenant } = principal;
    const { id, state } = reader;
    const { caller, selector, functions } = state.started;
    if (caller?.name !== principal.name && !principal.may("cancel_any"))
      throw principal.denial("cancel the operations of others");
    // What is held or running is stopped even if storage then fails.
    this.router.cancel(tenant, state.callIds(id));
    const facts = { correlationId: id, selector, function: functions.join(","), targets: state.pending, llmReasoning };
    this.platform.audit.record(principal, { action: "cancel", ...facts });
    try {
      sequenceOf(await this.operations.append({ tenant, id }, { case: "cancelled", value: {} }, { urgent: true }));
      // This reaches a device that attached meanwhile, and a dispatcher that was cut off.
      sequenceOf(await this.router.cancelDurably(tenant, state.callIds(id)));
      await reader.catchUp();
    } catch (error) {
      throw mayHaveHappened(error);
    }
  }

  /** A fallback that began before an upgrade must not run again after it. */
  private async withKeyInUse(checked: CheckedSpec): Promise<CheckedSpec> {
    const { spec, selector, principal } = checked;
    const idempotencyKey = attemptKeyOfFirstRelease(spec.idempotencyKey, exactNames(selector.device)?.[0]);
    if (idempotencyKey === undefined) return checked;
    const earlier = { ...checked, spec: { ...spec, idempotencyKey } };
    const held = await this.views.current({ tenant: principal.tenant, id: idFor(earlier) });
    const exists = held.view.state !== undefined;
    held.release();
    return exists ? earlier : checked;
  }

  private inEpoch(planned: Started): Started {
    return Object.assign(planned, { epoch: this.platform.store.installation.epoch });
  }

  private readerOf(held: HeldView, start?: Write): OperationReader {
    return new OperationReader(held, this.views, this.platform.clock, start);
  }

  /** Only the dispatcher that stored a start may send it, and that one may have been cut off just then. */
  private async checkSent(view: OperationView): Promise<void> {
    const { clock, steady } = this.platform;
    const { name } = view;
    const state = view.state!;
    let isHeld = false;
    const isKnown = (): boolean =>
      isHeld ||
      state.heardFrom ||
      state.pending === 0 ||
      steady.now() > state.started.createdAtMs + state.started.timeoutMs;
    for (let inquiries = 0; inquiries < INQUIRIES.times && !isKnown(); inquiries++) {
      const stopAsking = this.router.inquire(
        name.tenant,
        state.callIds(name.id),
        () => ((isHeld = true), view.changes.notify()),
      );
      await withTimeLimit(timeLimit(clock, INQUIRIES.apartMs), (signal) => view.changes.until(isKnown, signal));
      stopAsking();
    }
    if (!isKnown())
      throw mayHaveStarted(
        name,
        "The operation is stored, but no device is known to have it: the dispatcher that took it may be cut off.",
      );
  }
}
