import { pino } from "pino";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { STORE_FORMAT } from "../../core/format.ts";
import type { Bus } from "../bus/bus.ts";
import { othersAreRunning } from "../bus/leases.ts";
import type { Settings } from "../settings.ts";
import { deleteStream, ignoring } from "../store/jetstream.ts";
import { streamNameOf } from "../store/layout.ts";
import { listStreams, restoreStream, snapshotOf, type StreamFacts } from "../store/snapshots.ts";
import { Store } from "../store/store.ts";
import { type Part, readBackup, writeBackup } from "./file.ts";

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

export async function backUp({ bus, clock, file }: Job, replace: boolean): Promise<Summary> {
  const summary = { file, created_at: 0, streams: {} };
  const place = ({ config }: StreamFacts): number => Number(config.name === RECORD);
  const streams = (await listStreams(bus)).sort((one, other) => place(one) - place(other));
  if (streams.length === 0) throw new FleetError("not_found", "This NATS server holds no data of fleetcall.");
  async function* parts(): AsyncGenerator<Part> {
    yield note(summary, { header: { format: STORE_FORMAT, createdAtMs: clock.now() } });
    for (const { config } of streams) {
      for await (const piece of snapshotOf(bus, config.name)) {
        yield note(summary, piece instanceof Uint8Array ? { bytes: piece } : { stream: piece });
      }
    }
  }
  await writeBackup(file, parts(), replace);
  return summary;
}

async function clearTheWay({ bus, clock }: Job): Promise<void> {
  if (await othersAreRunning(bus, clock))
    throw new FleetError("conflict", "Registries or dispatchers are using this NATS. Stop them first.");
  const streams = await listStreams(bus);
  const full = streams
    .filter(({ config, state }) => state.messages > 0 && config.name !== RECORD)
    .map(({ config }) => config.name);
  if (full.length > 0) {
    const advice = "Restore into an empty one, or delete those streams first.";
    throw new FleetError("conflict", `This NATS already holds data, in ${full.join(", ")}. ${advice}`);
  }
  for (const { config } of streams) await deleteStream(bus, config.name);
}

async function restoreStreams({ bus, file }: Job, withCaps: boolean): Promise<true> {
  let send: ((chunk: Uint8Array) => Promise<void>) | undefined;
  for await (const part of readBackup(file)) {
    if ("bytes" in part) await send?.(part.bytes);
    if (!("stream" in part)) continue;
    await send?.(new Uint8Array(0));
    send = await restoreStream(bus, part.stream, withCaps);
  }
  await send?.(new Uint8Array(0));
  return true;
}

export async function restore(job: Job): Promise<Summary> {
  const { bus, clock, settings, file } = job;
  const summary = { file, created_at: 0, streams: {} };
  for await (const part of readBackup(file)) note(summary, part);
  await clearTheWay(job);
  // A NATS that is smaller than the backup's budgets may still hold its data. The store then shares out what there is.
  if (!(await restoreStreams(job, true).catch(ignoring("full")))) {
    for (const { config } of await listStreams(bus)) await deleteStream(bus, config.name);
    await restoreStreams(job, false);
  }
  // The backup keeps its own retention, budgets and owner, whatever this shell's settings say.
  const { natsFolder, diskReserve } = settings;
  await new Store(bus, { natsFolder, diskReserve, replicas: 1 }, clock, pino({ level: "silent" })).open(true);
  return summary;
}
