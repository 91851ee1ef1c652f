import { randomBytes } from "node:crypto";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { functionOf } from "../../../core/device.ts";
import { FleetError } from "../../../core/errors.ts";
import { isSameJson, stringifyJson } from "../../../core/json.ts";
import { isCorrelationId } from "../../../core/operation/ids.ts";
import type { OperationState } from "../../../core/operation/state.ts";
import { CallParams } from "../../../core/params/call-params.ts";
import { type ApprovalSchema, type ApproveRequest, GuardService } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { mayHaveHappened, sequenceOf } from "../../store/jetstream.ts";
import type { Drivers } from "../operations/drivers.ts";
import { notFound } from "../../operations/finder.ts";
import type { OperationLog } from "../../operations/operation-log.ts";
import { type Summary, summarise } from "../../operations/reports.ts";
import type { Views } from "../../operations/views.ts";
import { shortReason } from "./coverage.ts";

const TARGETS_LISTED = 1000;
const LISTED_CHARS = 8 * 2 ** 20;

type Approval = MessageInitShape<typeof ApprovalSchema>;

function whyNotWaiting(id: string, { decision, started, cancelled }: OperationState): FleetError {
  const why = !started.approval
    ? "It needs no approval."
    : decision
      ? `${decision.madeBy} has already ${decision.approved ? "approved" : "rejected"} it.`
      : cancelled
        ? "It was cancelled."
        : `It has expired, or a guard has ended it. "fleetcall await ${id}" says which.`;
  return new FleetError("conflict", `${id} does not wait for approval. ${why}`);
}

/** An approval is an entry in its operation's log, so it is for that operation's params and targets, and the first one counts. */
export function approvalRoutes(
  platform: Platform,
  { operations, views, drivers }: { operations: OperationLog; views: Views; drivers: Drivers },
): Route[] {
  const { audit, fleet, steady } = platform;

  const isWaiting = (state: OperationState): boolean =>
    state.awaitsApproval && steady.now() < state.started.approval!.expiresAtMs;

  /** Nobody approves a call that they could not make themselves. */
  const mayDecide = (principal: Principal, state: OperationState): boolean =>
    principal.may("approve") &&
    (!principal.grants.narrowed ||
      state.pendingTargets().every((target) => {
        const device = fleet.copy.get(principal.tenant, state.targets.deviceOf(target));
        return (
          device && principal.grants.covers(device, "function", functionOf(device, state.targets.functionOf(target)))
        );
      }));

  const approvalOf = (tenant: string, id: string, state: OperationState): Approval => {
    const { paramsJson, where, bindingsJson, approval } = state.started;
    const waiting = state
      .unapproved()
      .map((at) => ({ deviceId: state.targets.deviceOf(at), function: state.targets.functionOf(at) }));
    const device = fleet.copy.get(tenant, waiting[0]!.deviceId);
    const reading = new CallParams(paramsJson).readFor(
      functionOf(device, waiting[0]!.function),
      device?.isBridged ?? false,
    );
    const effective = stringifyJson(reading.effective);
    return {
      ...{ operation: summarise(id, state, true), paramsJson, where, bindingsJson },
      effectiveParamsJson: isSameJson(effective, paramsJson) ? "" : effective,
      llmReasoning: approval!.llmReasoning,
      functions: [...new Set(waiting.map((target) => target.function))],
      waiting: waiting.length,
      targets: waiting.slice(0, TARGETS_LISTED),
    };
  };

  const decide = async (
    principal: Principal,
    request: Omit<ApproveRequest, "$typeName">,
    approved: boolean,
  ): Promise<{ operation: Summary }> => {
    const { correlationId: id } = request;
    const name = { tenant: principal.tenant, id };
    const requestId = request.requestId.slice(0, 64) || randomBytes(8).toString("hex");
    if (!isCorrelationId(id)) throw notFound(id);
    const held = await views.current(name);
    try {
      const { state } = held.view;
      if (!state || !mayDecide(principal, state)) throw notFound(id);
      const { caller, selector, functions } = state.started;
      if (approved && caller?.name === principal.name)
        throw principal.denial("approve its own call: another operator must");
      const isOwn = (): boolean =>
        state.decision?.requestId === requestId &&
        state.decision.madeBy === principal.name &&
        state.decision.approved === approved;
      if (isWaiting(state)) {
        const entry = {
          case: "decision",
          value: { requestId, approved, madeBy: principal.name, reason: shortReason(request.reason) },
        } as const;
        const facts = {
          correlationId: id,
          selector,
          function: functions.join(","),
          targets: state.pending,
          llmReasoning: request.reason,
        };
        const note = (): void => audit.record(principal, { action: approved ? "approve" : "reject", ...facts });
        // If this dispatcher dies after the decision, another must know to take the operation over.
        await drivers.claim(name, caller?.name);
        const written = await operations.append(name, entry, { urgent: true });
        if (written.state === "unsure") operations.record(name, entry)?.whenStored(() => (note(), drivers.drive(name)));
        drivers.drive(name);
        sequenceOf(written);
        await held.view.catchUp().catch((error: unknown) => (note(), Promise.reject(mayHaveHappened(error) as Error)));
        if (isOwn()) note();
      }
      if (!isOwn()) throw whyNotWaiting(id, state);
      drivers.drive(name);
      return { operation: summarise(id, state, true) };
    } finally {
      held.release();
    }
  };

  return [
    unary(GuardService.method.listApprovals, async (_, { principal, signal }) => {
      const approvals: Approval[] = [];
      let [chars, more] = [0, 0];
      for (const { name, asker } of await drivers.unapproved(principal.tenant, true)) {
        if (signal.aborted || (asker !== principal.name && !principal.may("approve"))) continue;
        const held = await views.current(name);
        held.release();
        const { state } = held.view;
        if (!state || !isWaiting(state) || !(state.started.tokenId === principal.id || mayDecide(principal, state)))
          continue;
        chars += held.view.bytes + state.started.paramsJson.length;
        if (approvals.length > 0 && chars > LISTED_CHARS) more++;
        else approvals.push(approvalOf(name.tenant, name.id, state));
      }
      return {
        approvals: approvals.sort((one, other) => one.operation!.createdAtMs! - other.operation!.createdAtMs!),
        more,
      };
    }),
    unary(GuardService.method.approve, (request, { principal }) => decide(principal, request, true)),
    unary(GuardService.method.reject, (request, { principal }) => decide(principal, request, false)),
  ];
}
