import { createHash, randomBytes } from "node:crypto";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { correlationIdOf, isCorrelationId, storedCallId } from "../../../core/operation/ids.ts";
import { isDriven } from "../../../core/operation/state.ts";
import { decode, encode } from "../../../core/wire.ts";
import { OperationNoteSchema, type Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { subjects } from "../../bus/subjects.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { Router } from "../devices/router.ts";
import { Write } from "../write.ts";
import { sendWave } from "./driver.ts";
import type { Drivers } from "./drivers.ts";
import type { OperationLog, OperationName } from "./operation-log.ts";
import { type CheckedSpec, fingerprintOf } from "./plan.ts";
import { OperationReader } from "./reader.ts";
import type { Summary } from "./reports.ts";
import type { OperationView } from "./view.ts";
import type { HeldView, Views } from "./views.ts";
import { countCalls, fanOutTargets } from "../../monitor/metrics.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";

const randomId = (): string => correlationIdOf(randomBytes(12).toString("hex"));

/** The same key from the same caller names the same log, on every dispatcher. */
function idFor({ principal, spec }: CheckedSpec): string {
  if (spec.idempotencyKey === "") return randomId();
  const owned = JSON.stringify([principal.tenant, principal.name, spec.idempotencyKey]);
  return correlationIdOf(createHash("sha256").update(owned).digest("hex"));
}

/** The one engine behind broadcasts, waited calls, rollouts and queues. */
export class Engine {
  constructor(
    private readonly platform: Platform,
    private readonly operations: OperationLog,
    private readonly views: Views,
    private readonly router: Router,
    private readonly drivers: Drivers,
  ) {}

  /** Stores an operation and then hands it over, unless its idempotency key has started one already. */
  async start(checked: CheckedSpec, plan: () => Started): Promise<OperationReader> {
    const held = this.views.strict({ tenant: checked.principal.tenant, id: idFor(checked) });
    const { view } = held;
    const { idempotencyKey } = checked.spec;
    try {
      if (idempotencyKey !== "") await view.catchUp();
      if (!view.state) await this.storeAndSend(view, checked, plan());
      const { started } = view.state!;
      if (
        idempotencyKey !== "" &&
        (started.fingerprint !== fingerprintOf(checked) || !checked.principal.mayRead(started))
      ) {
        const used = `The idempotency key ${quote(idempotencyKey)} already started ${view.name.id}`;
        throw new FleetError("conflict", `${used}, with other arguments. Use a new key for a new call.`);
      }
      return this.readerOf(held);
    } catch (error) {
      held.release();
      throw error;
    }
  }

  /** Hands an operation over at once, and stores it when storage allows. */
  startUnwaited(checked: CheckedSpec, started: Started): OperationReader {
    const name = { tenant: checked.principal.tenant, id: randomId() };
    const held = this.views.lenient(name, started);
    const start = new Write();
    void this.operations.record(name, { case: "started", value: started }, start);
    start.whenSettled(() => this.note(name, started));
    this.sendFirstWave(held.view);
    this.account(checked, name, started);
    return this.readerOf(held, start);
  }

  /** Throws `not_found` unless the caller can read such an operation. */
  async open(principal: Principal, id: string): Promise<OperationReader> {
    const held = isCorrelationId(id) ? this.views.strict({ tenant: principal.tenant, id }) : undefined;
    try {
      await held?.view.catchUp();
      if (held?.view.state && principal.mayRead(held.view.state.started)) return this.readerOf(held);
      const advice = 'It may have expired. "fleetcall operations" lists the recent ones.';
      throw new FleetError("not_found", `There is no operation ${quote(id)}. ${advice}`);
    } catch (error) {
      held?.release();
      throw error;
    }
  }

  async cancel(principal: Principal, { id, state }: OperationReader, llmReasoning: string): Promise<void> {
    const { tenant } = principal;
    const { caller, selector, functions } = state.started;
    if (caller?.name !== principal.name && !principal.may("cancel_any"))
      throw principal.denial("cancel the operations of others");
    const facts = { correlationId: id, selector, function: functions.join(","), targets: state.pending, llmReasoning };
    this.platform.audit.record(principal, { action: "cancel", ...facts });
    const stopCalls = (): void =>
      this.router.cancel(
        tenant,
        state.started.functions.map((name) => storedCallId(id, name)),
      );
    // What is held or running is stopped even if storage then fails.
    stopCalls();
    await this.operations.append({ tenant, id }, { case: "cancelled", value: {} });
    // A device that attached meanwhile found no cancellation in the log.
    stopCalls();
  }

  async list(principal: Principal, limit: number, signal: AbortSignal): Promise<Summary[]> {
    const summaries: Summary[] = [];
    for await (const { bytes } of this.platform.storage.started.backwards(subjects.started(principal.tenant))) {
      const summary = await this.summaryOf(principal, bytes, signal);
      if (signal.aborted || (summary && summaries.push(summary) === limit)) break;
    }
    return summaries;
  }

  /** The operation that a note names, if the caller can read it. */
  async summaryOf(principal: Principal, note: Uint8Array, signal: AbortSignal): Promise<Summary | undefined> {
    const { correlationId, caller } = checkFormat(decode(OperationNoteSchema, note), "The list of operations");
    if (principal.grants.narrowed && caller !== principal.name) return undefined;
    const reader = await this.find(principal, correlationId);
    await reader?.seek("", signal).finally(() => reader.close());
    return reader?.summary;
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

  private async storeAndSend(view: OperationView, checked: CheckedSpec, started: Started): Promise<void> {
    const { name } = view;
    try {
      if (isDriven(started)) await this.drivers.claim(name);
      await this.operations.append(name, { case: "started", value: started });
      if (!view.state) await view.catchUp();
      if (!view.state)
        throw new FleetError("connection_error", "Storage lost the operation. Try again.", { sent: false });
    } catch (error) {
      // The start may be stored all the same. If so, this says that none of its targets was sent.
      void this.operations.record(name, { case: "abandoned", value: started.nonce });
      throw error;
    }
    // Of two starts with one key, the first in the log counts, and only its dispatcher sends.
    if (view.state.started.nonce !== started.nonce) return;
    if (isDriven(started)) this.drivers.drive(name);
    else this.sendFirstWave(view);
    this.note(name, started);
    this.account(checked, name, started);
  }

  private account(
    { principal, facts }: CheckedSpec,
    { id }: OperationName,
    { functions, deviceIds, denied }: Started,
  ): void {
    fanOutTargets.observe(deviceIds.length);
    countCalls(Outcome.DENIED, denied.length);
    this.platform.audit.record(principal, {
      ...facts,
      correlationId: id,
      function: functions.join(","),
      subject: deviceIds.length === 1 ? deviceIds[0] : "",
      targets: deviceIds.length,
      denied: denied.length,
      refused: denied.length === deviceIds.length ? "permission_denied" : "",
    });
  }

  private sendFirstWave({ name, state }: OperationView): void {
    if (state?.oldestWave) sendWave(this.router, name, state, state.oldestWave);
  }

  private note({ tenant, id }: OperationName, { caller, createdAtMs }: Started): void {
    const { storage, log } = this.platform;
    const note = encode(OperationNoteSchema, {
      format: STORE_FORMAT,
      correlationId: id,
      caller: caller?.name,
      createdAtMs,
    });
    storage.started.append(subjects.started(tenant), note).catch(() => log.warn({ id }, "an operation is not listed"));
  }
}
