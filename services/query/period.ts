// Reading a period of a log, and saying how much of it is still there.
import type { Period } from "../../core/query/period.ts";
import type { CursorLog } from "../store/cursor-log.ts";
import { trimmedThrough } from "../store/installation.ts";
import { keepMsOf } from "../store/layout.ts";
import type { Coverage, Scan } from "./scan.ts";

/** For the difference between the NATS server's clock and the control plane's. */
export const CLOCK_SLACK_MS = 5000;

/**
 * The sequences between which a period's rows lie. A row can be stored long after its time, as when a device was offline,
 * so `until` does not move the end.
 */
export async function rangeOf(
  log: CursorLog,
  subject: string,
  { sinceMs }: Period,
): Promise<{ after: number; through: number }> {
  const through = (await log.stream.last(subject))?.sequence ?? 0;
  if (sinceMs === undefined) return { after: 0, through };
  const first = await log.seek(subject, sinceMs - CLOCK_SLACK_MS);
  return { after: first ? first.sequence - 1 : through, through };
}

/** Ask after the scan, so that what was deleted meanwhile counts too. `beganAtMs` is for a log that others preceded. */
export async function retentionOf(
  { platform: { store, clock }, principal }: Scan,
  log: CursorLog,
  subject: string,
  { sinceMs }: Period,
  beganAtMs = -Infinity,
): Promise<Coverage & { warnings: string[] }> {
  const [info, first, record] = await Promise.all([
    log.stream.describe(),
    log.stream.next(subject, 0),
    store.installation.read(),
  ]);
  const { facts } = record ?? store.installation;
  const nowMs = clock.now();
  const wasTrimmed = trimmedThrough(facts, log.kind, principal.tenant) > 0;
  const mayHaveExpired = info && (sinceMs !== undefined || info.state.first_seq > 1);
  const keptSinceMs = Math.max(
    beganAtMs,
    wasTrimmed ? (first?.storedAtMs ?? nowMs) : -Infinity,
    mayHaveExpired ? nowMs - keepMsOf(info) : -Infinity,
  );
  const warnings = facts.epochs
    .filter(({ cause, beganAtMs: atMs }) => cause !== "" && atMs > Math.max(sinceMs ?? 0, keptSinceMs))
    .slice(-1)
    .map(({ cause, beganAtMs: atMs }) => {
      return `The store was ${cause} at ${new Date(atMs).toJSON()}, so ${log.kind} from before that may be missing.`;
    });
  // A period of exactly the retention is whole, though the scan took a moment.
  const isCut = keptSinceMs > (sinceMs ?? -Infinity) + (wasTrimmed ? 0 : CLOCK_SLACK_MS);
  if (!isCut) return { warnings };
  warnings.unshift(`The ${log.kind} before ${new Date(keptSinceMs).toJSON()} are not stored, so this leaves them out.`);
  return { keptSinceAtMs: keptSinceMs, warnings };
}
