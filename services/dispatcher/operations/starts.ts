import type { Principal } from "../../access/principal.ts";
import { subjects } from "../../bus/subjects.ts";
import { KEEP_ALIVE_MS } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { placeAfter } from "../../store/cursor.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import type { Summary } from "../../operations/reports.ts";

/** Streams the operations that a token can read, in the order of their starts. */
export async function* watchStarts(
  { store: { started: log }, clock }: Platform,
  finder: OperationFinder,
  principal: Principal,
  cursor: string,
  signal: AbortSignal,
): AsyncGenerator<{ operation?: Summary; cursor: string }> {
  const subject = subjects.started(principal.tenant);
  const start = await (cursor === "" ? log.end(subject) : log.placeOf(subject, cursor));
  let sentAtMs = clock.monotonic();
  yield { cursor: log.cursorAt(start) };
  for await (const { entries, place } of log.read(subject, start, KEEP_ALIVE_MS / 2, signal)) {
    for (const entry of entries.length > 0 ? entries : [undefined]) {
      const operation = entry && (await finder.summaryOf(principal, entry.bytes, signal));
      if (!operation && clock.monotonic() - sentAtMs < KEEP_ALIVE_MS / 2) continue;
      sentAtMs = clock.monotonic();
      yield { operation, cursor: log.cursorAt(entry ? placeAfter(entry, start.epoch) : place) };
    }
  }
}
