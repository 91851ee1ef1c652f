// Gathers what the admission function needs, at the start of a call and at each of its hand-overs.
import { create } from "@bufbuild/protobuf";
import { Admitter, type CallFacts } from "../../../core/guard/admit.ts";
import { CallParams } from "../../../core/params/call-params.ts";
import type { Admission, Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { type Caller, CallerSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import type { OperationState } from "../../../core/operation/state.ts";

export type AdmissionHost = Pick<Platform, "guards" | "tokens">;

/** What travels with a call, so that it can be admitted again wherever it is handed over. */
export function admissionFor({ guards }: AdmissionHost, principal: Principal, targets: number): Admission {
  const role = principal.token.oauthClient?.boundToRole;
  return {
    $typeName: "fleetcall.store.v1.Admission",
    startedAtMs: guards.now(principal.tenant),
    targets,
    tokenId: principal.grants.narrowed ? principal.id : "",
    approved: false,
    stopId: "",
    ...(role && { authorizer: create(CallerSchema, { name: principal.token.createdBy, role }) }),
  };
}

/** An operation that an earlier release started has none of its own. */
export function admissionOf({ started, decision }: OperationState): Admission {
  const { admission, createdAtMs, deviceIds } = started;
  const approved = decision?.approved ?? false;
  if (admission) return { ...admission, approved };
  return {
    $typeName: "fleetcall.store.v1.Admission",
    startedAtMs: createdAtMs,
    targets: deviceIds.length,
    tokenId: "",
    approved,
    stopId: "",
  };
}

export function admitterAtStart(
  { guards }: AdmissionHost,
  principal: Principal,
  params: CallParams,
  { startedAtMs, targets, authorizer }: Admission,
): Admitter {
  const grants = principal.grants.narrowed ? principal.grants : undefined;
  return new Admitter(guards.of(principal.tenant), {
    caller: principal,
    authorizer,
    grants,
    params,
    targets,
    startedAtMs,
    approval: "possible",
  });
}

/** A call from a dispatcher of an earlier release has no `admission`, and counts as starting now. */
export function admitterAtHandover(
  { guards, tokens }: AdmissionHost,
  tenant: string,
  { caller, paramsJson }: Pick<Started, "paramsJson"> & { caller?: Caller | undefined },
  admission: Admission | undefined,
  approval: CallFacts["approval"] = admission?.approved ? "given" : "missing",
): Admitter {
  const { name = "", role = "" } = caller ?? {};
  return new Admitter(guards.of(tenant), {
    caller: { name, role },
    authorizer: admission?.authorizer,
    grants: admission?.tokenId ? tokens.grantsOf({ tenant, name }, admission.tokenId) : undefined,
    params: new CallParams(paramsJson),
    targets: admission?.targets ?? 1,
    startedAtMs: admission?.startedAtMs ?? Infinity,
    approval,
  });
}
