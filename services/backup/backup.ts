import { type Clock, pause } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { STORE_FORMAT } from "../../core/format.ts";
import { decode, encode } from "../../core/wire.ts";
import { OperationEntrySchema, OperationNoteSchema } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import type { Bus } from "../bus/bus.ts";
import { deleteStream, listStreams, restoreStream, snapshotOf, type StreamFacts } from "../bus/snapshots.ts";
import { openStorage } from "../bus/storage.ts";
import { subjects, tenantOfKey, tenantOfSubject } from "../bus/subjects.ts";
import type { Settings } from "../settings.ts";
import { type Part, readBackup, writeBackup } from "./file.ts";

/** Longer than the pause between two leases. */
const LISTEN_MS = 1500;
const CLOCK_SLACK_MS = 60_000;
/** Taken first and last, so that between them they name each rollout that is unfinished in the operations' snapshot. */
const ORDER: Record<string, number> = { KV_fleetcall_unfinished: -1, fleetcall_started: 1 };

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
  const place = ({ config }: StreamFacts): number => ORDER[config.name] ?? 0;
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
  let serving = false;
  const stop = bus.subscribe(subjects.leases, () => (serving = true));
  await pause(clock, LISTEN_MS);
  stop();
  if (serving) throw new FleetError("conflict", "Registries or dispatchers are using this NATS. Stop them first.");
  const streams = await listStreams(bus);
  const full = streams.filter(({ state }) => state.messages > 0).map(({ config }) => config.name);
  if (full.length > 0) {
    const advice = "Restore into an empty one, or delete those streams first.";
    throw new FleetError("conflict", `This NATS already holds data, in ${full.join(", ")}. ${advice}`);
  }
  for (const { config } of streams) await deleteStream(bus, config.name);
}

/** What was waiting at the time of the backup may have run since, so it must not be sent again. */
async function interruptOperations({ bus, clock, settings }: Job, backedUpAtMs: number): Promise<void> {
  const { unfinished, started, operations } = await openStorage(bus, settings, clock);
  const logs = new Set<string>();
  const add = (tenant: string, bytes: Uint8Array): unknown =>
    logs.add(subjects.operation(tenant, decode(OperationNoteSchema, bytes).correlationId));
  await unfinished.forEach(({ key, value }) => add(tenantOfKey(key), value));
  const everyTenant = subjects.started("*");
  let after = await started.seek(everyTenant, backedUpAtMs - CLOCK_SLACK_MS);
  for (let entry; (entry = await started.next(everyTenant, after)); after = entry.sequence) {
    add(tenantOfSubject(entry.subject), entry.bytes);
  }
  const entry = { case: "restored", value: {} } as const;
  const mark = encode(OperationEntrySchema, { format: STORE_FORMAT, writtenAtMs: clock.now(), entry });
  for (const subject of logs) await operations.append(subject, mark);
}

export async function restore(job: Job): Promise<Summary> {
  const summary = { file: job.file, created_at: 0, streams: {} };
  for await (const part of readBackup(job.file)) note(summary, part);
  await clearTheWay(job);
  let send: ((chunk: Uint8Array) => Promise<void>) | undefined;
  for await (const part of readBackup(job.file)) {
    if ("bytes" in part) await send?.(part.bytes);
    if (!("stream" in part)) continue;
    await send?.(new Uint8Array(0));
    send = await restoreStream(job.bus, part.stream);
  }
  await send?.(new Uint8Array(0));
  await interruptOperations(job, summary.created_at * 1000);
  return summary;
}
