import type { CallOptions } from "../options.ts";

/** One kind of stored data, over all tenants. */
export interface StreamUsage {
  /** Such as `operations`, `events` or `tokens`. */
  name: string;
  bytes: number;
  budget_bytes: number;
  /** How many seconds its records are kept, or `null` if they do not expire. */
  keep: number | null;
  /** Whether its oldest records make room for new ones. If not, writes are refused when it is full. */
  drops_oldest: boolean;
  /** How to make room in it. */
  cure: string;
}

export interface StorageUsage {
  installation_id: string;
  /** Changes when the store is restored, rewound or wiped. */
  epoch: string;
  size_bytes: number;
  streams: StreamUsage[];
  /** Above zero if the disk of a local NATS is too full for writes: how many more bytes must be free. */
  disk_shortfall_bytes: number;
}

export type TrimmedName = "operations" | "events" | "messages" | "audit";

export interface TrimOptions extends CallOptions {
  /** What was stored at least this long ago is deleted. 0 deletes everything. */
  olderThanMs: number;
  /** Default: the token's own. Only the first admin can name another. */
  tenant?: string;
}

export interface TrimResult {
  name: TrimmedName;
  freed_bytes: number;
  /** The correlation id of an operation that is old enough but has not finished. It and all later ones were kept. */
  unfinished?: string;
}
