import { pino } from "pino";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { SECOND_FORMAT, STORE_FORMAT } from "../../core/format.ts";
import type { Bus } from "../bus/bus.ts";
import { firstLeaseHeard } from "../bus/leases.ts";
import { type Needs, Permissions } from "../bus/permissions.ts";
import type { Settings } from "../settings.ts";
import { readAccount } from "../store/account-limits.ts";
import { deleteStream, ignoring } from "../store/jetstream.ts";
import { streamNameOf } from "../store/layout.ts";
import { NEEDS } from "../store/needed-permissions.ts";
import { listStreams, restoreStream, snapshotOf, type StreamFacts } from "../store/snapshots.ts";
import { Store } from "../store/store.ts";
import { type Part, readBackup, writeBackup } from "./file.ts";
import { type Caps, contentsOf, planRestore } from "./restore-plan.ts";

/** Taken last, so that its notes of what was trimmed cover the other streams. */
const RECORD = streamNameOf("installation");

export interface Summary {
  file: string;
  created_at: number;
  /** How many records each stream has. */
  streams: Record<string, number>;
}

export interface Job {
  readonly bus: Bus;
  readonly clock: Clock;
  readonly settings: Settings;
  readonly file: string;
}

function note(summary: Summary, part: Part): Part {
  if ("header" in part) summary.created_at = part.header.createdAtMs / 1000;
  if ("stream" in part) summary.streams[part.stream.config.name] = part.stream.state.messages;
  return part;
}

async function requirePermissions(bus: Bus, needs: Needs): Promise<void> {
  const permissions = new Permissions(bus, needs);
  await permissions.probe();
  if (permissions.problem) throw new FleetError("permission_denied", permissions.problem);
}

export async function backUp({ bus, clock, file }: Job, replace: boolean): Promise<Summary> {
  const summary = { file, created_at: 0, streams: {} };
  await requirePermissions(bus, NEEDS.backup);
  const place = ({ config }: StreamFacts): number => Number(config.name === RECORD);
  const streams = (await listStreams(bus)).sort((one, other) => place(one) - place(other));
  if (streams.length === 0) throw new FleetError("not_found", "This NATS server holds no data of fleetcall.");
  // Release 0.1.0 would send again what was queued. It can still restore a store that only it has written.
  const format = streams.some(({ config }) => config.name === RECORD) ? SECOND_FORMAT : STORE_FORMAT;
  async function* parts(): AsyncGenerator<Part> {
    yield note(summary, { header: { format, createdAtMs: clock.now() } });
    for (const { config } of streams) {
      for await (const piece of snapshotOf(bus, config.name)) {
        yield note(summary, piece instanceof Uint8Array ? { bytes: piece } : { stream: piece });
      }
    }
  }
  await writeBackup(file, parts(), replace);
  return summary;
}

/** Gives the store's streams that are there, none of which holds data. */
async function requireUnused({ bus, clock }: Job): Promise<StreamFacts[]> {
  if (await firstLeaseHeard(bus, clock))
    throw new FleetError("conflict", "Registries or dispatchers are using this NATS. Stop them first.");
  const streams = await listStreams(bus);
  const full = streams
    .filter(({ config, state }) => state.messages > 0 && config.name !== RECORD)
    .map(({ config }) => config.name);
  if (full.length > 0) {
    const advice = "Restore into an empty one, or delete those streams first.";
    throw new FleetError("conflict", `This NATS already holds data, in ${full.join(", ")}. ${advice}`);
  }
  return streams;
}

async function deleteStreams(bus: Bus, names: Set<string>): Promise<void> {
  for (const name of names) await deleteStream(bus, name);
  names.clear();
}

/** Adds the name of each stream that it begins to `begun`. */
async function restoreStreams({ bus, file }: Job, replicas: number, caps: Caps, begun: Set<string>): Promise<void> {
  let send: ((chunk: Uint8Array) => Promise<void>) | undefined;
  for await (const part of readBackup(file)) {
    if ("bytes" in part) await send?.(part.bytes);
    if (!("stream" in part)) continue;
    await send?.(new Uint8Array(0));
    const changed = { num_replicas: replicas, max_bytes: caps.get(part.stream.config.name)! };
    send = await restoreStream(bus, part.stream, changed);
    begun.add(part.stream.config.name);
  }
  await send?.(new Uint8Array(0));
}

export async function restore(job: Job): Promise<Summary> {
  const { bus, clock, settings, file } = job;
  const summary = { file, created_at: 0, streams: {} };
  for await (const part of readBackup(file)) note(summary, part);
  const contents = await contentsOf(file);
  await requirePermissions(bus, NEEDS.restore);
  const present = await requireUnused(job);
  const { replicas, attempts } = planRestore(contents, present, await readAccount(bus), bus);
  const replaceable = new Set(present.map(({ config }) => config.name));
  try {
    // A NATS that is smaller than the backup's budgets may still hold its data. The store then shares out what there is.
    for (const caps of attempts) {
      await deleteStreams(bus, replaceable);
      const restoring = restoreStreams(job, replicas, caps, replaceable).then(() => true);
      if (await (caps === attempts.at(-1) ? restoring : restoring.catch(ignoring("full")))) break;
    }
    // The backup keeps its own retention, budgets and owner, whatever this shell's settings say.
    const { natsFolder, diskReserve } = settings;
    await new Store(bus, { natsFolder, diskReserve, replicas }, clock, pino({ level: "silent" })).open(true);
  } catch (error) {
    // A part of a store would be served as if it were whole, and would be in the way of the next restore.
    await deleteStreams(bus, replaceable).catch(() => {});
    throw error;
  }
  return summary;
}
