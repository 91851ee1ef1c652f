import { FleetError, quote } from "../../core/errors.ts";
import { FIRST_EPOCH } from "./installation.ts";
import type { Entry } from "./jetstream.ts";

/** A place in a log: after the entry with the sequence `after`, and after `skip` items of the entry just behind that. */
export interface Place {
  readonly after: number;
  readonly skip: number;
  /**
   * By the NATS server's clock: what lies before the place was stored no later than this, and what lies after it no
   * earlier. That shows when entries may have expired, or history has changed. 0 in an old cursor that has no time.
   */
  readonly atMs: number;
  readonly epoch: string;
}

const PREFIXES = { events: "ev", started: "op", calls: "ca", audit: "au", messages: "ml" };
const CURSOR = /^([a-z]{2})-(\d{1,15})(?:-(\d{1,9})(?:-(\d{1,15})(?:-([0-9a-f]{1,8}))?)?)?$/;

/** The logs that clients read. */
export type ReadKind = keyof typeof PREFIXES;

type Stamped = Pick<Entry, "sequence" | "storedAtMs">;

export const placeAfter = ({ sequence, storedAtMs }: Stamped, epoch: string): Place => ({
  after: sequence,
  skip: 0,
  atMs: storedAtMs,
  epoch,
});

/** Before an entry, or after its first `skip` items. */
export const placeIn = ({ sequence, storedAtMs }: Stamped, skip: number, epoch: string): Place => ({
  after: sequence - 1,
  skip,
  atMs: storedAtMs,
  epoch,
});

/** How many of an entry's items lie before a place. */
export const skippedIn = ({ sequence }: Stamped, { after, skip }: Place): number => (sequence === after + 1 ? skip : 0);

export const formatCursor = (kind: ReadKind, { after, skip, atMs, epoch }: Place): string =>
  `${PREFIXES[kind]}-${after}-${skip}-${Math.floor(atMs)}-${epoch}`;

/** As release 0.1.0 reads it. Nothing for a place that such a cursor cannot name. */
export function formatOldCursor(kind: ReadKind, { after, skip, epoch }: Place, nowMs: number): string | undefined {
  if (epoch !== FIRST_EPOCH) return undefined;
  if (kind === "events") return `ev-${after}-${skip}-${Math.floor(nowMs / 1000)}`;
  if (kind === "audit") return `au-${after}-${skip}`;
  return kind !== "calls" && skip === 0 ? `${PREFIXES[kind]}-${after}` : undefined;
}

/** A cursor from before there were epochs is `old`. It is shorter, and a time in it is in seconds of another clock. */
export function parseCursor(kind: ReadKind, cursor: string): Place & { old: boolean } {
  const [, prefix, after, skip = 0, time = 0, epoch] = CURSOR.exec(cursor) ?? [];
  if (prefix !== PREFIXES[kind]) {
    const advice = `Pass one that this call gave, which starts with "${PREFIXES[kind]}-".`;
    throw new FleetError("invalid_argument", `${quote(cursor)} is not a cursor. ${advice}`);
  }
  const atMs = Number(time) * (epoch === undefined ? 1000 : 1);
  return { after: Number(after), skip: Number(skip), atMs, epoch: epoch ?? FIRST_EPOCH, old: epoch === undefined };
}
