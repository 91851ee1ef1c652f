// Matching by words, for a reader that has no model.
import { setImmediate as nextTurn } from "node:timers/promises";
import { stemmer } from "stemmer";
import { passagesOf } from "./passages.ts";

const STOP_WORDS = new Set(
  `a about after again all also am an and any anyone anything are as at be because been before being between both but by
  can could d did do does doing don each else for from had has have having he her here him his how i if in into is it its
  just ll m may me might more most much must my no nor not now of on once only or other our re s same she should so some
  someone something such t than that the their them then there these they this those through to too us ve very was we
  were what when where which while who whom why will with would you your`.split(/\s+/),
);
/** About 30,000 characters of one message. */
const MOST_PASSAGES = 100;
const LONGEST_WORD = 40;
/** The usual constants of BM25: how soon repeats stop counting, and how much a long text is marked down. */
const K1 = 1.2;
const B = 0.75;

/** Scripts that put no spaces between words. */
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]/u;
const segmenter = new Intl.Segmenter(undefined, { granularity: "word" });

function wordsOf(text: string): string[] {
  const plain = text.normalize("NFKD").replace(/\p{Diacritic}/gu, (mark) => (/\p{M}/u.test(mark) ? "" : " "));
  const runs = plain.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return runs.flatMap((run) =>
    UNSPACED.test(run) ? Array.from(segmenter.segment(run), ({ segment }) => segment) : run,
  );
}

const stemOf = (word: string): string => (word.length > LONGEST_WORD ? word : stemmer(word));
const termsAmong = (words: string[]): string[] => words.filter((word) => !STOP_WORDS.has(word)).map(stemOf);
const messageWords = (text: string): string[] => passagesOf(text, MOST_PASSAGES).flatMap(wordsOf);

/** The stems of a text's words, without stop words and accents. */
export const termsOf = (text: string): string[] => termsAmong(wordsOf(text));

/**
 * The largest share of one topic's terms that a message has, from 0 to 1. A push is decided for one message alone, so
 * there is no collection to weigh the terms by. A topic of stop words alone, such as "IT", is matched by those.
 */
export function overlap(topics: readonly string[], text: string): number {
  const words = messageWords(text);
  const [presentTerms, presentWords] = [new Set(termsAmong(words)), new Set(words)];
  const shareOf = (wanted: string[], present: Set<string>): number =>
    [...new Set(wanted)].filter((each) => present.has(each)).length / (new Set(wanted).size || 1);
  const shares = topics.map((topic) => {
    const terms = termsOf(topic);
    return terms.length > 0 ? shareOf(terms, presentTerms) : shareOf(wordsOf(topic), presentWords);
  });
  return Math.max(...shares);
}

/** The BM25 score of each text among the others. It is 0 for one that has no term of the query. */
export async function bm25(query: string, texts: readonly string[]): Promise<number[]> {
  const wanted = new Set(termsOf(query));
  const textsWith = new Map<string, number>();
  const documents: { length: number; counts: Map<string, number> }[] = [];
  for (const text of texts) {
    const terms = termsAmong(messageWords(text));
    const counts = new Map<string, number>();
    for (const term of terms) if (wanted.has(term)) counts.set(term, (counts.get(term) ?? 0) + 1);
    for (const term of counts.keys()) textsWith.set(term, (textsWith.get(term) ?? 0) + 1);
    documents.push({ length: terms.length, counts });
    // A stop that comes meanwhile must not wait for the whole ranking.
    await nextTurn();
  }
  const meanLength = documents.reduce((sum, { length }) => sum + length, 0) / documents.length;
  return documents.map(({ length, counts }) =>
    [...counts].reduce((score, [term, count]) => {
      const holders = textsWith.get(term)!;
      const rarity = Math.log(1 + (documents.length - holders + 0.5) / (holders + 0.5));
      return score + (rarity * count * (K1 + 1)) / (count + K1 * (1 - B + (B * length) / meanLength));
    }, 0),
  );
}
