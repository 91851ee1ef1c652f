import { createHash, randomBytes } from "node:crypto";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkFormat } from "../../../core/format.ts";
import { correlationIdOf, isCorrelationId } from "../../../core/operation/ids.ts";
import { isDriven } from "../../../core/operation/state.ts";
import { timeLimit, withTimeLimit } from "../../../core/time-limit.ts";
import { decode } from "../../../core/wire.ts";
import { OperationNoteSchema, type Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import { mayHaveHappened, sequenceOf } from "../../store/jetstream.ts";
import { Write } from "../../store/writer.ts";
import type { Router } from "../devices/router.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { Drivers } from "./drivers.ts";
import type { OperationLog } from "../../operations/operation-log.ts";
import { type CheckedSpec, isSameCall } from "./plan.ts";
import { OperationReader } from "../../operations/reader.ts";
import type { Summary } from "../../operations/reports.ts";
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

export function notFound(id: string): FleetError {
  const advice = 'It may have expired, or been trimmed or lost. "fleetcall operations" lists the recent ones.';
  return new FleetError("not_found", `There is no operation ${quote(id)}. ${advice}`);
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
  ) {
    this.starter = new Starter(platform, operations, views, router, drivers, events);
  }

  /**
   * Stores an operation and then hands it over, unless its idempotency key has started one already. A caller that does
   * not wait for outcomes asks for `proof` that such an earlier one was sent.
   */
  async start(checked: CheckedSpec, plan: () => Started, { proof = false } = {}): Promise<OperationReader> {
    const name = { tenant: checked.principal.tenant, id: idFor(checked) };
    const { idempotencyKey } = checked.spec;
    if (idempotencyKey !== "") await this.starter.settled(name);
    const held = idempotencyKey === "" ? this.views.strict(name) : await this.views.current(name);
    const { view } = held;
    try {
      if (!view.state && (checked.firstSentAtMs ?? Infinity) < this.platform.store.history.wholeSinceMs)
        throw mayHaveStarted(name, LOST_SINCE);
      const own = view.state ? undefined : { ...plan(), epoch: this.platform.store.installation.epoch };
      if (own) await this.starter.storeAndSend(view, checked, own);
      const { started } = view.state!;
      if (started.nonce === own?.nonce) return this.readerOf(held);
      if (!isSameCall(checked, started) || !checked.principal.mayRead(started)) {
        const used = `The idempotency key ${quote(idempotencyKey)} already started ${name.id}`;
        throw new FleetError("conflict", `${used}, with other arguments. Use a new key for a new call.`);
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
    const started = { ...planned, epoch: this.platform.store.installation.epoch };
    const held = this.views.lenient({ tenant: checked.principal.tenant, id: randomId() }, started);
    return this.readerOf(held, this.starter.sendUnwaited(held.view, checked, started) ?? new Write());
  }

  /** Throws `not_found` unless the caller can read such an operation. */
  async open(principal: Principal, id: string): Promise<OperationReader> {
    const held = isCorrelationId(id) ? await this.views.current({ tenant: principal.tenant, id }) : undefined;
    if (held?.view.state && principal.mayRead(held.view.state.started)) return this.readerOf(held);
    held?.release();
    throw notFound(id);
  }

  /** Like `open`, but it returns as soon as the start is read, before the outcomes behind it. */
  async openAtStart(principal: Principal, id: string, signal: AbortSignal): Promise<OperationReader> {
    if (!isCorrelationId(id)) throw notFound(id);
    const held = this.views.strict({ tenant: principal.tenant, id });
    const { view } = held;
    const limit = timeLimit(this.platform.clock, Infinity, signal);
    try {
      await Promise.race([view.catchUp(), view.changes.until(() => view.state !== undefined, limit.signal)]);
      if (view.state && principal.mayRead(view.state.started)) return this.readerOf(held);
      throw notFound(id);
    } catch (error) {
      held.release();
      throw error;
    } finally {
      limit.release();
    }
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

  async list(principal: Principal, limit: number, signal: AbortSignal): Promise<Summary[]> {
    const summaries = new Map<string, Summary>();
    for await (const { bytes } of this.platform.store.started.backwards(subjects.started(principal.tenant))) {
      const summary = await this.summaryOf(principal, bytes, signal);
      if (summary && !summaries.has(summary.correlationId!)) summaries.set(summary.correlationId!, summary);
      if (signal.aborted || summaries.size === limit) break;
    }
    return [...summaries.values()];
  }

  /** The operation that a note names, if the caller can read it. */
  async summaryOf(principal: Principal, note: Uint8Array, signal: AbortSignal): Promise<Summary | undefined> {
    const { correlationId, caller, createdAtMs } = checkFormat(
      decode(OperationNoteSchema, note),
      "The list of operations",
    );
    if (principal.grants.narrowed && caller !== principal.name) return undefined;
    const reader = await this.find(principal, correlationId);
    await reader?.seek("", signal).finally(() => reader.close());
    // Otherwise the note is of another start with the same key.
    return reader?.state.started.createdAtMs === createdAtMs ? reader.summary : undefined;
  }

  /** Like `open`, with nothing for an operation that is not there. */
  find(principal: Principal, id: string): Promise<OperationReader | undefined> {
    return this.open(principal, id).catch((error: unknown) => {
      if (error instanceof FleetError && error.code === "not_found") return undefined;
      throw error;
    });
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
