// Finds out how much room NATS has.
import { type Clock, pause } from "../../core/clock.ts";
import type { Bus } from "../bus/bus.ts";
import { askJetStream, deleteStream, ignoring, StorageError } from "./jetstream.ts";

const SMALLEST_SIZE = 2 ** 18;
const PROBE = "fleetcall-probe";
/** A holder that takes longer than `waitMs` is taken for dead. */
const LOCK = { name: "fleetcall-sizing", waitMs: 10_000, pollMs: 50 };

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

/** A server does not tell its clients its limit, so this reserves less and less until that is granted. */
export async function sizeThatFits(
  bus: Bus,
  wantedBytes: number,
  reservedBytes: number,
  replicas: number,
): Promise<number> {
  await deleteProbe(bus);
  for (let bytes = wantedBytes; bytes >= SMALLEST_SIZE; bytes = Math.floor(bytes * 0.75)) {
    if (bytes <= reservedBytes) return reservedBytes;
    const config = { name: PROBE, subjects: [PROBE], max_bytes: bytes - reservedBytes, num_replicas: replicas };
    if (!(await askJetStream(bus, `$JS.API.STREAM.CREATE.${PROBE}`, config).catch(ignoring("full")))) continue;
    await deleteProbe(bus);
    // The rest is for the server's own needs and its other users.
    return bytes === wantedBytes ? bytes : Math.floor(bytes * 0.8);
  }
  throw new StorageError("it is full (NATS grants no room)", "full", "Raise max_file_store, or the account's limit.");
}

/** One that a crash left behind would hold the room that it asked for. */
export const deleteProbe = (bus: Bus): Promise<void> => deleteStream(bus, PROBE);
