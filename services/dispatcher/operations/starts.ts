import type { Principal } from "../../access/principal.ts";
import { subjects } from "../../bus/subjects.ts";
import { KEEP_ALIVE_MS } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { type Place, placeAfter, placeIn, skippedIn } from "../../store/cursor.ts";
import type { Entry } from "../../store/jetstream.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import { type Note, notesIn } from "../../operations/operation-list.ts";
import type { Summary } from "../../operations/reports.ts";

/** An entry's notes from a place on, each with the place after it. */
function listedIn(entry: Entry, from: Place): { note: Note; after: Place }[] {
  const notes = notesIn(entry.bytes);
  const placeAt = (count: number): Place =>
    count < notes.length ? placeIn(entry, count, from.epoch) : placeAfter(entry, from.epoch);
  return notes.map((note, at) => ({ note, after: placeAt(at + 1) })).slice(skippedIn(entry, from));
}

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
    const listed = entries.flatMap((entry) => listedIn(entry, start));
    for (const { note, after } of listed.length > 0 ? listed : [{ note: undefined, after: place }]) {
      const operation = note && (await finder.summaryOf(principal, note, signal));
      if (!operation && clock.monotonic() - sentAtMs < KEEP_ALIVE_MS / 2) continue;
      sentAtMs = clock.monotonic();
      yield { operation, cursor: log.cursorAt(after) };
    }
  }
}
