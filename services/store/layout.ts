// The streams of a store, and how its size is shared out between them.
import type { Bus } from "../bus/bus.ts";
import { askJetStream, type StreamInfo } from "./jetstream.ts";
import type { Retention } from "./retention.ts";

interface Layout {
  /** Its part of the store's size, in percent. */
  readonly share: number;
  /** For a log: the token in its subjects, and the setting that says how long its entries are kept. */
  readonly log?: { readonly token: string; readonly keep: keyof Retention };
  /** For a bucket whose records expire: how long each is kept. */
  readonly keepMs?: number;
  /** Its oldest entries make room for new ones. */
  readonly dropsOldest?: true;
  /** What frees room in it. */
  readonly cure?: string;
}

const trim = (kind: string): string =>
  `delete old ones with "fleetcall storage trim ${kind} --older-than 1h" or a shorter time`;

const LAYOUT = {
  operations: { share: 32, log: { token: "operation", keep: "keepOperations" }, cure: trim("operations") },
  started: { share: 4, log: { token: "started", keep: "keepOperations" }, dropsOldest: true },
  calls: { share: 4, log: { token: "calls", keep: "keepOperations" }, dropsOldest: true },
  events: { share: 20, log: { token: "events", keep: "keepEvents" }, dropsOldest: true },
  audit: { share: 8, log: { token: "audit", keep: "keepAudit" }, dropsOldest: true },
  messages: { share: 11, log: { token: "messages", keep: "keepMessages" }, cure: trim("messages") },
  state: { share: 5, cure: 'delete keys with "fleetcall state delete"' },
  devices: { share: 5, cure: 'forget offline devices with "fleetcall device forget"' },
  labels: { share: 1, cure: 'remove labels with "fleetcall label"' },
  tokens: { share: 2 },
  guards: { share: 1, cure: 'end guards with "fleetcall release"' },
  schedules: { share: 2 },
  rooms: { share: 1 },
  public_keys: { share: 1 },
  unfinished: { share: 1, cure: 'end queued calls with "fleetcall cancel"' },
  keys: { share: 1, keepMs: 300_000 },
  installation: { share: 1 },
} satisfies Record<string, Layout>;

export type Kind = keyof typeof LAYOUT;
export const KINDS = Object.keys(LAYOUT) as Kind[];
export const layoutOf = (kind: Kind): Layout => LAYOUT[kind];

/** JetStream repeats each stored entry of a log under this prefix, which is how followers hear of it. */
export const REPEATED = "fleetcall-stored.";
/** For this long after an entry is stored, JetStream knows a repeat of it by its id. */
export const REPEAT_WINDOW_MS = 120_000;

const FIRST_SIZE = 32 * 2 ** 30;
/** Data that is already there gets this much room to grow, but no more than most of the store. */
const GROWTH = { factor: 1.5, mostOfSize: 0.8 };
const NANOS = 1e6;

export function streamNameOf(kind: Kind): string {
  const { log } = layoutOf(kind);
  return log ? `fleetcall_${log.token}` : `KV_fleetcall_${kind}`;
}

/** The subjects of a stream, or those of one tenant in it. */
export function subjectsOf(kind: Kind, tenant?: string): string {
  const { log } = layoutOf(kind);
  if (log) return `fleetcall.${tenant ?? "*"}.${log.token}.>`;
  return `$KV.fleetcall_${kind}.${tenant === undefined ? "" : `${tenant}.`}>`;
}

export function cureFor(kind: Kind): string {
  const { cure } = layoutOf(kind);
  return `Restart with a larger FLEETCALL_STORE_SIZE${cure ? `, or ${cure}` : ""}.`;
}

/** Shares out a size, after what each kind of data holds already. No budget is larger than `mostBytes`. */
export function budgetsFor(sizeBytes: number, held: (kind: Kind) => number, mostBytes: number): Record<string, number> {
  const total = KINDS.reduce((sum, kind) => sum + held(kind), 0);
  const factor = Math.min(GROWTH.factor, (GROWTH.mostOfSize * sizeBytes) / (total || 1));
  const restBytes = sizeBytes - factor * total;
  const shareOf = (kind: Kind): number => Math.floor(factor * held(kind) + (restBytes * layoutOf(kind).share) / 100);
  return Object.fromEntries(KINDS.map((kind) => [kind, Math.min(mostBytes, shareOf(kind))]));
}

/** The size at which the largest share is this much. */
export const sizeWithLargestShare = (bytes: number): number =>
  Math.floor((100 * bytes) / Math.max(...KINDS.map((kind) => layoutOf(kind).share)));

export const firstSizeFor = (heldBytes: number): number => Math.max(FIRST_SIZE, 2 * heldBytes);

export const keepMsOf = ({ config }: StreamInfo): number => config.max_age / NANOS || Infinity;

export interface Wanted {
  readonly budgetBytes: number;
  /** The account's cap for one stream. */
  readonly mostBytes: number;
  readonly keepMs: number;
  readonly replicas: number;
}

/** Makes a stream, or brings it in line. Its replicas are never lowered, nor its cap to where JetStream would delete. */
export async function alignStream(bus: Bus, kind: Kind, found: StreamInfo | undefined, wanted: Wanted): Promise<void> {
  const name = streamNameOf(kind);
  const { log } = layoutOf(kind);
  const heldBytes = found?.state.bytes ?? 0;
  const roomyBytes = Math.max(heldBytes, Math.min(Math.ceil(1.1 * heldBytes), wanted.mostBytes));
  const settings = {
    num_replicas: Math.max(wanted.replicas, found?.config.num_replicas ?? 1),
    max_age: wanted.keepMs === Infinity ? 0 : Math.round(wanted.keepMs * NANOS),
    max_bytes: heldBytes <= wanted.budgetBytes ? wanted.budgetBytes : roomyBytes,
    duplicate_window: Math.round(Math.min(REPEAT_WINDOW_MS, wanted.keepMs) * NANOS),
    // Old entries are removed by the store, which notes that for their readers.
    discard: "new",
  };
  if (!found) {
    const shape = log
      ? { republish: { src: "fleetcall.>", dest: `${REPEATED}>` } }
      : { max_msgs_per_subject: 1, allow_rollup_hdrs: true, deny_delete: true };
    await askJetStream(bus, `$JS.API.STREAM.CREATE.${name}`, {
      name,
      subjects: [subjectsOf(kind)],
      ...shape,
      ...settings,
    });
  } else if (Object.entries(settings).some(([key, value]) => found.config[key as keyof typeof settings] !== value)) {
    await askJetStream(bus, `$JS.API.STREAM.UPDATE.${name}`, { ...found.config, ...settings });
  }
}
