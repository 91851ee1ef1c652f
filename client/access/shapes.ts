// Between the messages of AccessService and the shapes that users see.
import { outcomeName } from "../../core/outcomes.ts";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { stateOf } from "../../core/access/permissions.ts";
import { labelsToWire } from "../../core/labels.ts";
import type * as Wire from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { required } from "../discovery/discovery.ts";
import type { AuditRecord, CreateTokenOptions, TokenInfo, TokenPermissions } from "./types.ts";

const seconds = (ms: number | undefined): number | null => (ms === undefined ? null : ms / 1000);

export function permissionsToWire(options: CreateTokenOptions): MessageInitShape<typeof Wire.PermissionsSchema> {
  const { role, allow = [], ids = [], labels = {}, maxTargets, rate } = options;
  return { role, allow: [...allow], ids: [...ids], labels: labelsToWire(Object.entries(labels)), maxTargets, rate };
}

function permissionsOf({ role, allow, ids, labels, maxTargets, rate }: Wire.Permissions): TokenPermissions {
  return {
    role,
    allow,
    ids,
    labels: Object.fromEntries(labels.map(({ key, value, values }) => [key, value ?? values])),
    max_targets: maxTargets ?? null,
    rate: rate ? { calls: rate.calls, period: rate.periodMs / 1000 } : null,
  };
}

/** `nowMs` is by the control plane's clock. A token that was just made or used needs none, since it has not expired. */
export function tokenInfo(given: Wire.Token | undefined, nowMs = -Infinity): TokenInfo {
  const token = required(given);
  return {
    name: token.name,
    tenant: token.tenant,
    ...permissionsOf(required(token.permissions)),
    state: stateOf(token, nowMs),
    created_at: token.createdAtMs / 1000,
    created_by: token.createdBy,
    expires_at: seconds(token.expiresAtMs),
    revoked_at: seconds(token.revokedAtMs),
    ...(token.oauthClient && { oauth_client: { id: token.oauthClient.id, name: token.oauthClient.name } }),
    ...(token.invite && { invite: { uses: token.invite.uses, used: token.invite.used } }),
  };
}

export function auditRecord(record: Wire.AuditRecord): AuditRecord {
  const { action, refused, selector, targets, denied, subject, address, times, cursor } = record;
  const counts = record.counts.flatMap(({ outcome, count }) =>
    count > 0 ? [[outcomeName(outcome), count] as const] : [],
  );
  const facts = {
    refused,
    selector,
    where: record.where,
    function: record.function,
    targets,
    denied,
    counts: counts.length > 0 && Object.fromEntries(counts),
    correlation_id: record.correlationId,
    llm_reasoning: record.llmReasoning,
    subject,
    permissions: record.permissions && permissionsOf(record.permissions),
    address,
    times,
    missed_before: record.missedBefore,
  };
  const given = Object.fromEntries(Object.entries(facts).filter(([, value]) => value));
  return { ts: record.atMs / 1000, caller: record.caller || null, role: record.role || null, action, ...given, cursor };
}
