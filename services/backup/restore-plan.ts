// Decides how a backup goes into this NATS, or why it cannot, before anything is changed.
import { FleetError } from "../../core/errors.ts";
import { formatSize } from "../../core/size.ts";
import type { Bus } from "../bus/bus.ts";
import { type Account, type AccountLimits, limitsFor, requireStreams, tiersOf } from "../store/account-limits.ts";
import type { StreamFacts } from "../store/snapshots.ts";
import { readBackup } from "./file.ts";
import { SnapshotReader } from "./snapshot-reader.ts";

/** JetStream's API level in NATS 2.15, the first that reads its own archives. */
const ARCHIVE_LEVEL = 5;
/** The store writes its own record before it gives the streams their budgets. */
const RECORD_ROOM_BYTES = 16 * 1024;

interface Content {
  readonly facts: StreamFacts;
  readonly snapshot: SnapshotReader;
}

/** By the name of each stream, its `max_bytes`. */
export type Caps = ReadonlyMap<string, number>;

interface Plan {
  readonly replicas: number;
  /** To be tried in this order, until NATS has room. */
  readonly attempts: readonly Caps[];
}

/** For a file that is known to be whole. */
export async function contentsOf(file: string): Promise<Content[]> {
  const contents: Content[] = [];
  for await (const part of readBackup(file)) {
    if ("stream" in part) contents.push({ facts: part.stream, snapshot: new SnapshotReader() });
    if ("bytes" in part) contents.at(-1)?.snapshot.push(part.bytes);
  }
  return contents;
}

const refusal = (cause: string, cure: string): FleetError =>
  new FleetError("invalid_argument", `${cause} Nothing was changed. ${cure}`);

function requireReadable(contents: Content[], account: Account, bus: Bus): void {
  const archives = contents.filter(({ snapshot }) => snapshot.isArchive);
  if (archives.length > 0 && (account.api.level ?? 0) < ARCHIVE_LEVEL) {
    throw refusal(
      "This backup was made on nats-server 2.15 or later, and this NATS is older and cannot read its format.",
      "Restore it on nats-server 2.15 or later. For the local system, name one with FLEETCALL_NATS_SERVER.",
    );
  }
  // Only when it reads an archive does a server hold the messages against its limit.
  const largestBytes = Math.max(0, ...archives.map(({ snapshot }) => snapshot.largestMessageBytes));
  const mostBytes = bus.nats.info?.max_payload ?? bus.maxPayload;
  if (largestBytes > mostBytes) {
    throw refusal(
      `This backup holds a message of ${largestBytes} bytes, and the max_payload of this NATS is ${mostBytes}.`,
      `Raise max_payload to ${largestBytes} or more. It can be lowered again after the restore.`,
    );
  }
}

function requireRoom(contents: Content[], { streamBytes, storageBytes }: AccountLimits): void {
  for (const { config, state } of contents.map(({ facts }) => facts)) {
    if (state.bytes <= streamBytes) continue;
    throw refusal(
      `${config.name} holds ${formatSize(state.bytes)}, and the NATS account allows ${formatSize(streamBytes)} a stream.`,
      "Raise the account's disk_max_stream_bytes.",
    );
  }
  const heldBytes = contents.reduce((sum, { facts }) => sum + facts.state.bytes, 0);
  if (heldBytes > storageBytes) {
    throw refusal(
      `This backup holds ${formatSize(heldBytes)}, and the NATS account allows ${formatSize(storageBytes)}.`,
      "Raise the account's max_file.",
    );
  }
}

/** One replica, unless the account has tiers. Then the store's own tier is the one that is meant to hold it. */
function replicasFor(contents: Content[], account: Account): number {
  const [tiers, former] = [tiersOf(account), contents[0]?.facts.config.num_replicas ?? 1];
  return tiers.includes(former) ? former : (tiers[0] ?? 1);
}

/** `present` are the store's streams that the restore will replace. */
export function planRestore(contents: Content[], present: StreamFacts[], account: Account, bus: Bus): Plan {
  requireReadable(contents, account, bus);
  const replicas = replicasFor(contents, account);
  const limits = limitsFor(account, replicas);
  requireStreams(limits, limits.streams - present.filter(({ config }) => limits.counts(config.num_replicas)).length);
  requireRoom(contents, limits);
  const capsBy = (capOf: (content: Content) => number): Caps =>
    new Map(contents.map((content) => [content.facts.config.name, capOf(content)]));
  const former = capsBy(({ facts }) => facts.config.max_bytes);
  // JetStream drops what is over a cap, and a busy stream's snapshot can hold more than its facts say.
  const least = capsBy(({ facts: { config, state }, snapshot }) => {
    if (!limits.requiresMaxBytes) return -1;
    const roomyBytes = Math.max(state.bytes, snapshot.unpackedBytes) + RECORD_ROOM_BYTES;
    return Math.min(roomyBytes, config.max_bytes > 0 ? config.max_bytes : Infinity, limits.streamBytes);
  });
  const isAllowed = (cap: number): boolean => (cap > 0 ? cap <= limits.streamBytes : !limits.requiresMaxBytes);
  return { replicas, attempts: [...former.values()].every(isAllowed) ? [former, least] : [least] };
}
