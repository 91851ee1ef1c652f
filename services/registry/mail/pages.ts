import type { Letter } from "../../../core/mail/mail-index.ts";
import type { Message } from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { charsOf, type PostOffice } from "./post-office.ts";

const PAGE_CHARS = 2 * 2 ** 20;
const READS_AT_ONCE = 16;
const MOST_SEARCHED = 10_000;
const SEARCHED_CHARS = 64 * 2 ** 20;

export const pageSize = (limit: number | undefined): number => Math.min(limit ?? 50, 1000);

export interface Page {
  readonly found: { letter: Letter; message: Message }[];
  /** The first letter that the page has not dealt with. */
  readonly next: Letter | undefined;
}

/** Opens letters until `limit` of them are wanted, or the page is large. It takes from `letters` before it first waits. */
export async function readPage(
  office: PostOffice,
  letters: Iterable<Letter>,
  limit: number,
  wanted?: (message: Message) => boolean,
): Promise<Page> {
  const most = wanted ? MOST_SEARCHED : limit;
  const taken: Letter[] = [];
  for (const letter of letters) if (taken.push(letter) > most) break;
  const found: Page["found"] = [];
  let [at, chars, searched] = [0, 0, 0];
  const hasRoom = (): boolean =>
    at < Math.min(most, taken.length) && found.length < limit && chars < PAGE_CHARS && searched < SEARCHED_CHARS;
  while (hasRoom()) {
    const batch = taken.slice(at, Math.min(at + READS_AT_ONCE, most));
    for (const message of await Promise.all(batch.map((letter) => office.open(letter)))) {
      if (!hasRoom()) break;
      const letter = taken[at++]!;
      searched += message ? charsOf(message) : 0;
      if (!message || (wanted && !wanted(message))) continue;
      found.push({ letter, message });
      chars += charsOf(message);
    }
  }
  return { found, next: taken[at] };
}
