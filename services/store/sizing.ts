// Finds out how much room NATS has.
import { type Clock, pause } from "../../core/clock.ts";
import { formatSize } from "../../core/size.ts";
import type { Bus } from "../bus/bus.ts";
import type { AccountLimits } from "./account-limits.ts";
import { askJetStream, deleteStream, describeStream, ignoring, StorageError } from "./jetstream.ts";

const SMALLEST_SIZE = 2 ** 18;
/** Enough for a store whose largest share is all that one stream may have. */
const PROBES = ["fleetcall-probe", "fleetcall-probe-2", "fleetcall-probe-3", "fleetcall-probe-4"];
/** A holder that takes longer than `waitMs` is taken for dead. */
const LOCK = { name: "fleetcall-sizing", waitMs: 10_000, pollMs: 50 };

/** The streams that exist only while the store is being sized. */
export const SIZING_STREAMS = [LOCK.name, ...PROBES];

/**
 * Runs `work` while no other process is sizing the store, since each would take the other's probe for room that is in
 * use. The lock is a stream, which JetStream makes only for the first owner that asks.
 */
export async function withSizingLock<Value>(
  bus: Bus,
  clock: Clock,
  { owner, replicas }: { owner: string; replicas: number },
  work: () => Promise<Value>,
): Promise<Value> {
  const { name, waitMs, pollMs } = LOCK;
  const config = { name, subjects: [name], description: owner, max_bytes: 1024, num_replicas: replicas };
  const isTaken = (error: unknown): boolean => {
    if (!(error instanceof StorageError) || !["taken", "full"].includes(error.trouble)) throw error;
    return error.trouble === "taken";
  };
  const mustWait = (): Promise<boolean> =>
    askJetStream(bus, `$JS.API.STREAM.CREATE.${name}`, config).then(() => false, isTaken);
  for (const endMs = clock.monotonic() + waitMs; clock.monotonic() < endMs && (await mustWait());)
    await pause(clock, pollMs);
  try {
    return await work();
  } finally {
    await deleteStream(bus, name).catch(() => {});
  }
}

/** Whether NATS would reserve this much more. Where one stream may not be so large, several ask together. */
async function isGranted(bus: Bus, bytes: number, replicas: number, limits: AccountLimits): Promise<boolean> {
  if (bytes > limits.unreservedBytes) return false;
  const { streamBytes, freeStreams } = limits;
  // What the account has no streams left to ask for is taken on trust.
  const count = Math.min(Math.max(1, Math.ceil(bytes / streamBytes)), freeStreams, PROBES.length);
  try {
    for (let [at, leftBytes] = [0, bytes]; at < count; at++, leftBytes -= streamBytes) {
      const name = PROBES[at]!;
      const config = { name, subjects: [name], max_bytes: Math.min(leftBytes, streamBytes), num_replicas: replicas };
      if (!(await askJetStream(bus, `$JS.API.STREAM.CREATE.${name}`, config).catch(ignoring("full")))) return false;
    }
    return true;
  } finally {
    await deleteProbes(bus);
  }
}

/** A server does not tell its clients its limit, so this reserves less and less until that is granted. */
export async function sizeThatFits(
  bus: Bus,
  wantedBytes: number,
  reservedBytes: number,
  replicas: number,
  limits: AccountLimits,
): Promise<number> {
  for (let bytes = wantedBytes; bytes >= SMALLEST_SIZE; bytes = Math.floor(bytes * 0.75)) {
    if (bytes <= reservedBytes) return reservedBytes;
    if (!(await isGranted(bus, bytes - reservedBytes, replicas, limits))) continue;
    // The rest is for the server's own needs and its other users.
    return bytes === wantedBytes ? bytes : Math.floor(bytes * 0.8);
  }
  const advice = "Raise max_file_store in NATS, or the account's max_file and disk_max_stream_bytes.";
  throw new StorageError(`it is full (NATS grants less than ${formatSize(SMALLEST_SIZE)})`, "full", advice);
}

/** Those that a crash left behind would hold the room that they asked for. The last goes first, to leave no gap. */
export async function deleteProbes(bus: Bus): Promise<void> {
  let count = 0;
  while (count < PROBES.length && (await describeStream(bus, PROBES[count]!))) count++;
  for (const name of PROBES.slice(0, count).reverse()) await deleteStream(bus, name);
}
