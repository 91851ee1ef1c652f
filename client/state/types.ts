import type { JsonValue } from "../../core/json.ts";
import type { CallOptions, CancelOptions } from "../options.ts";

export interface StateEntry {
  key: string;
  /** Whether it has a value, which may itself be `null`. */
  found: boolean;
  value: JsonValue;
  /** Rises with each value that is set. 0 if it has none. */
  revision: number;
  updated_by?: string;
  updated_at?: number;
  expires_at?: number;
  lock?: { holder: string; expires_at: number };
}

export interface HeldLock {
  key: string;
  holder: string;
  /** Pass it to `lock` to renew the lease. */
  lease_id: string;
  expires_at: number;
}

export interface DeleteStateOptions extends CancelOptions {
  /** Changes it only if this is its revision, or with 0 if it has no value. Otherwise it is a `conflict`. */
  ifRevision?: number;
}

export interface SetStateOptions extends DeleteStateOptions {
  expiresInMs?: number;
}

export interface ListStateOptions extends CallOptions {
  prefix?: string;
  /** An earlier result's `next_after`. */
  after?: string;
  /** 100 if left out, 1000 at most. */
  limit?: number;
}

export interface WaitForStateOptions extends CallOptions {
  /** 30 s if left out. */
  timeoutMs?: number;
  /** Waits for a value that is newer than this. */
  afterRevision?: number;
}

export interface UnlockOptions extends CancelOptions {
  /** Tells apart two users of one token. */
  leaseId?: string;
}

export interface LockOptions extends UnlockOptions {
  /** 30 s if left out, a day at most. */
  leaseMs?: number;
  /** How long to wait for another holder. */
  waitMs?: number;
}
