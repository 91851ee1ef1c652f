import { type Approval as WireApproval, GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Operation } from "../../proto/gen/fleetcall/v1/operation_pb.ts";
import { checkName } from "../arguments/checks.ts";
import { type PayloadReader, shownParams } from "../arguments/payloads.ts";
import { CALL, checkByRules } from "../arguments/rules.ts";
import { operationSummary, target } from "../calls/reports.ts";
import type { Caller } from "../connection/caller.ts";
import { harmless, randomKey, writing } from "../connection/plans.ts";
import { required } from "../discovery/discovery.ts";
import type { CallOptions } from "../options.ts";
import type { OperationSummary } from "../results.ts";
import { REASON } from "./guards.ts";
import type { Approval, ReasonOptions } from "./types.ts";

function approvalOf(approval: WireApproval, read: PayloadReader): Approval {
  const { paramsJson, effectiveParamsJson, where, bindingsJson, llmReasoning } = approval;
  const { correlationId, caller, selector, fireAtMs, createdAtMs, awaitingApproval } = required(approval.operation);
  const { rule, message, expiresAtMs } = required(awaitingApproval);
  return {
    correlation_id: correlationId,
    caller,
    selector,
    functions: approval.functions,
    ...shownParams(paramsJson, read),
    ...(effectiveParamsJson && { effective_params: read(effectiveParamsJson) }),
    ...(where && { where }),
    ...(bindingsJson && { bindings: read(bindingsJson) }),
    ...(fireAtMs !== undefined && { fire_at: fireAtMs / 1000 }),
    candidates: approval.waiting,
    targets: approval.targets.map(target),
    ...(llmReasoning && { reason: llmReasoning }),
    rule,
    ...(message && { message }),
    created_at: createdAtMs / 1000,
    expires_at: expiresAtMs / 1000,
  };
}

/** The calls that a rule has made wait. An operator or an admin other than the caller decides on each, once. */
export class Approvals {
  constructor(
    private readonly caller: Caller,
    private readonly read: PayloadReader,
  ) {}

  /** Oldest first. `more` counts those that did not fit in the answer. */
  async list(options: CallOptions = {}): Promise<{ approvals: Approval[]; more?: number }> {
    checkByRules("list", CALL, options);
    const { approvals, more } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(GuardService).listApprovals({}, attempt.options),
    );
    return { approvals: approvals.map((each) => approvalOf(each, this.read)), ...(more > 0 && { more }) };
  }

  /** Lets the call run. Read its outcomes with `awaitReplies`. */
  approve(correlationId: string, options: ReasonOptions = {}): Promise<OperationSummary> {
    return this.decide("approve", correlationId, options);
  }

  reject(correlationId: string, options: ReasonOptions = {}): Promise<OperationSummary> {
    return this.decide("reject", correlationId, options);
  }

  private async decide(
    how: "approve" | "reject",
    correlationId: string,
    options: ReasonOptions,
  ): Promise<OperationSummary> {
    checkName(correlationId, "The correlation id");
    checkByRules(how, REASON, options);
    const request = { correlationId, reason: options.reason, requestId: randomKey() };
    const plan = writing(
      options,
      true,
      'The decision may have been stored: "fleetcall approvals" shows whether the call still waits.',
    );
    const { operation } = await this.caller.run<{ operation?: Operation }>(plan, (attempt) =>
      attempt.client(GuardService)[how](request, attempt.options),
    );
    return operationSummary(required(operation));
  }
}
