// The JetStream limits of the NATS account.
import { formatSize } from "../../core/size.ts";
import type { Bus } from "../bus/bus.ts";
import { JETSTREAM_OFF } from "./account-cures.ts";
import { StorageError, unansweredError } from "./jetstream.ts";
import { KINDS } from "./layout.ts";

const TIMEOUT_MS = 4000;
/** The store's own, and a lock and a probe while it is being sized. */
const NEEDED_STREAMS = KINDS.length + 2;
/** With less than this part of its storage left, an account is refusing writes. */
const LEAST_FREE = 0.01;

interface Tier {
  storage: number;
  reserved_storage?: number;
  streams: number;
  limits: { max_storage: number; max_streams: number; storage_max_stream_bytes?: number; max_bytes_required?: boolean };
}

/** As JetStream describes it. It has limits either for all streams, or for each number of replicas: R1, R3. */
export interface Account extends Tier {
  tiers?: Record<string, Tier>;
  domain?: string;
  api: { level?: number };
}

/** What an account allows streams with some number of replicas. Sizes are those of one replica. */
export interface AccountLimits {
  readonly mostStreams: number;
  readonly streams: number;
  readonly freeStreams: number;
  readonly storageBytes: number;
  readonly usedBytes: number;
  readonly unreservedBytes: number;
  /** The cap for one stream. */
  readonly streamBytes: number;
  readonly requiresMaxBytes: boolean;
  /** Whether these limits also count a stream with this many replicas. */
  counts(replicas: number): boolean;
}

/** The account cannot hold the store until someone changes it. */
export class AccountError extends StorageError {}

export async function readAccount(bus: Bus): Promise<Account> {
  if (!bus.connected) throw new StorageError("there is no connection to NATS");
  const reply = await bus.requests.ask("$JS.API.INFO", "", TIMEOUT_MS);
  if (typeof reply === "string") throw reply === "no responders" ? unansweredError(bus) : new StorageError(reply);
  const { error, ...account } = reply.json<Account & { error?: { err_code: number; description: string } }>();
  if (!error) return account;
  if (error.err_code !== JETSTREAM_OFF.code) throw new StorageError(error.description);
  throw new AccountError("JetStream is not enabled for the NATS account", "unavailable", JETSTREAM_OFF.cure);
}

/** The numbers of replicas for which an account has limits, rising. None if its limits are for all. */
export const tiersOf = ({ tiers = {} }: Account): number[] =>
  Object.entries(tiers)
    // A tier that was taken away is still listed, with no limits, while it has streams.
    .flatMap(([name, { limits }]) => (limits.max_storage === 0 ? [] : [Number(name.slice(1))]))
    .sort((one, other) => one - other);

export function limitsFor(account: Account, replicas: number): AccountLimits {
  const tiers = tiersOf(account);
  if (account.tiers && !tiers.includes(replicas)) {
    const others = tiers.length > 0 ? `, only for ${tiers.map((each) => `R${each}`).join(" and ")}` : "";
    const reason = `the NATS account has no file storage for the tier R${replicas}${others}`;
    throw new AccountError(reason, "unavailable", "Set FLEETCALL_REPLICAS to match a tier, or add that tier.");
  }
  const { limits, streams, storage, reserved_storage: reserved = 0 } = account.tiers?.[`R${replicas}`] ?? account;
  const orNone = (limit = 0): number => (limit > 0 ? limit : Infinity);
  // A tier's limit is for one replica. Any other is for all replicas together.
  const copies = account.tiers ? 1 : replicas;
  const mostBytes = limits.max_storage < 0 ? Infinity : limits.max_storage;
  return {
    mostStreams: orNone(limits.max_streams),
    freeStreams: orNone(limits.max_streams) - streams,
    streams,
    storageBytes: mostBytes / copies,
    usedBytes: storage / replicas,
    unreservedBytes: (mostBytes - reserved) / copies,
    streamBytes: orNone(limits.storage_max_stream_bytes),
    requiresMaxBytes: limits.max_bytes_required ?? false,
    counts: (each) => !account.tiers || each === replicas,
  };
}

/** `others` is how many of the account's streams are not the store's. */
export function requireStreams({ mostStreams }: AccountLimits, others: number): void {
  if (mostStreams - others >= NEEDED_STREAMS) return;
  const taken = others > 0 ? `, others use ${others} of them` : "";
  const reason = `the NATS account allows ${mostStreams} streams${taken}, and fleetcall needs ${NEEDED_STREAMS}`;
  throw new AccountError(reason, "unavailable", `Raise the account's max_streams to ${NEEDED_STREAMS + others}.`);
}

export function requireFreeStorage({ storageBytes, usedBytes }: AccountLimits): void {
  if (usedBytes < (1 - LEAST_FREE) * storageBytes) return;
  const reason = `the NATS account has used up the ${formatSize(storageBytes)} of file storage that it is allowed`;
  throw new AccountError(reason, "full", "Raise the account's max_file, or delete data.");
}
