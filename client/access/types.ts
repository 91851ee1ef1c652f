import type { TokenState } from "../../core/access/permissions.ts";
import type { RoleName } from "../../core/access/roles.ts";
import type { LabelValue } from "../../core/device.ts";
import type { CallOptions, SubscribeOptions } from "../options.ts";
import type { Counts } from "../results.ts";
import type { LabelSet } from "../results.ts";

export interface TenantOptions extends CallOptions {
  /** Left out, the caller's. Only the first admin may name another. */
  tenant?: string;
}

export interface CreateTokenOptions extends TenantOptions {
  role: RoleName;
  /** Selectors that narrow the token. Left out, it is not narrowed; an empty list is refused. */
  allow?: readonly string[];
  /** The ids that it may attach under, such as `cam-*`. Left out, its own name. */
  ids?: readonly string[];
  /** Labels that its devices have, whatever they declare. */
  labels?: Readonly<Record<string, LabelValue>>;
  maxTargets?: number;
  rate?: { calls: number; periodMs: number };
  /** Left out, a token lasts until it is revoked, and an invite for 15 minutes. */
  expiresInMs?: number;
}

export interface InviteOptions extends CreateTokenOptions {
  /** 1 if left out. */
  uses?: number;
  /** The joiner's name, which gets a suffix if there are several uses. Left out, the joiner chooses. */
  name?: string;
  /** How long a joiner's token lasts. Left out, until it is revoked. */
  tokenExpiresInMs?: number;
  /** Where joiners reach the control plane. Left out: where it says that it is, else where this client reaches it. */
  publicUrl?: string;
}

export interface ListTokensOptions extends TenantOptions {
  /** Also lists those that were revoked, have expired or are used up. */
  includeEnded?: boolean;
}

export interface JoinOptions extends CallOptions {
  /** The name to have. One that is taken is a `conflict`. */
  name?: string;
  /** Without a name: one to have if it is free, and with a suffix if not. */
  suggestedName?: string;
}

export interface AuditOptions extends TenantOptions, Pick<SubscribeOptions, "onCaughtUp" | "sinceAgoMs"> {
  caller?: string;
  action?: string;
  correlationId?: string;
  refusedOnly?: boolean;
  /** Gives each call's `counts`, which takes longer. */
  includeOutcomes?: boolean;
  /** Starts after a cursor, or at a time. */
  since?: string | Date;
  /** Only the latest so many of the stored records. 100 if there is no `since` either. */
  limit?: number;
  /** Goes on with new records, rather than end after the stored ones. */
  follow?: boolean;
}

export interface TokenPermissions {
  role: string;
  allow: string[];
  ids: string[];
  labels: LabelSet;
  max_targets: number | null;
  /** The period is in seconds. */
  rate: { calls: number; period: number } | null;
}

/** A token or an invite, without its secret. Times are in seconds since the epoch. */
export interface TokenInfo extends TokenPermissions {
  name: string;
  tenant: string;
  state: TokenState;
  created_at: number;
  created_by: string;
  expires_at: number | null;
  revoked_at: number | null;
  invite?: { uses: number; used: number };
  /** The program that it was made for through OAuth. `name` is that program's own word. */
  oauth_client?: { id: string; name: string };
}

export interface CreatedToken extends TokenInfo {
  /** The secret. It cannot be shown again. */
  token: string;
}

export interface CreatedInvite extends TokenInfo {
  /** For `fleetcall join`. */
  code: string;
  url: string;
  /** Of the certificate that a joiner will insist on. */
  fingerprint: string | null;
  /** The code as an address of the gateway, if that is known. `fleetcall join` takes it too. */
  link: string | null;
}

export interface Joined extends CreatedToken {
  /** Which of the invite's uses this was, from 1. */
  place: { number: number; of: number };
  url: string;
}

/** Keys that do not apply are left out. */
export interface AuditRecord {
  /** In seconds since the epoch. */
  ts: number;
  /** `null` if the token was missing or unknown. */
  caller: string | null;
  role: string | null;
  action: string;
  /** The error's code, if it was refused. */
  refused?: string;
  selector?: string;
  where?: string;
  function?: string;
  targets?: number;
  denied?: number;
  /** With `includeOutcomes`: the call's outcomes so far, while they are stored. */
  counts?: Counts;
  correlation_id?: string;
  llm_reasoning?: string;
  subject?: string;
  permissions?: TokenPermissions;
  address?: string;
  times?: number;
  missed_before?: number;
  cursor: string;
}
