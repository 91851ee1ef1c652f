// Scores every pair of an interest and a message with the product's own code.
import type { JsonValue } from "../../core/json.ts";
import { type Embedder, nearness } from "../../gateway/meaning/nearness.ts";
import { textOf } from "../../gateway/meaning/passages.ts";
import { topicsOf } from "../../gateway/meaning/topics.ts";
import { bm25, overlap } from "../../gateway/meaning/words.ts";

export interface LabelledSet {
  interests: Record<string, string>;
  /** Each body, after the keys of the interests that it belongs to. It belongs to no other. */
  messages: [labels: string, body: JsonValue][];
}

export type Method = "meaning" | "words";
export const METHODS: Method[] = ["meaning", "words"];

interface Pair {
  relevant: boolean;
  /** What `--interests` compares with its threshold, and what `--about` sorts by. */
  push: Record<Method, number>;
  rank: Record<Method, number>;
}

/** Each message is scored for every interest, but need be embedded only once. */
function remembering(model: Embedder): Embedder {
  const known = new Map<string, Promise<Float32Array[]>>();
  return {
    embed(texts) {
      const key = JSON.stringify(texts);
      if (!known.has(key)) known.set(key, model.embed(texts));
      return known.get(key);
    },
  };
}

/** The pairs of each interest. */
export async function scorePairs({ interests, messages }: LabelledSet, given: Embedder): Promise<Pair[][]> {
  const model = remembering(given);
  const texts = messages.map(([, body]) => textOf(typeof body === "string" ? { text: body } : { data: body }));
  const all = [];
  for (const [key, interest] of Object.entries(interests)) {
    const topics = topicsOf(interest);
    const [vectors, whole, byWords] = [
      await model.embed(topics),
      await model.embed([interest]),
      await bm25(interest, texts),
    ];
    const pairs: Pair[] = [];
    for (const [at, text] of texts.entries()) {
      pairs.push({
        relevant: messages[at][0].split(" ").includes(key),
        push: { meaning: await nearness(model, vectors, text), words: overlap(topics, text) },
        rank: { meaning: await nearness(model, whole, text), words: byWords[at] },
      });
    }
    all.push(pairs);
  }
  return all;
}

const countRelevant = (pairs: Pair[]) => pairs.filter(({ relevant }) => relevant).length;

export function pushFigures(pairs: Pair[][], method: Method, threshold: number) {
  const pushed = pairs.flat().filter(({ push }) => push[method] >= threshold);
  const [right, relevant] = [countRelevant(pushed), countRelevant(pairs.flat())];
  return { precision: right / pushed.length, recall: right / relevant, f1: (2 * right) / (pushed.length + relevant) };
}

/** The rule for both methods: of 0.01, 0.02 and so on to 1, the lowest with the best F1. */
export function bestThreshold(pairs: Pair[][], method: Method): number {
  const f1 = (threshold: number) => pushFigures(pairs, method, threshold).f1;
  const candidates = Array.from({ length: 100 }, (_, at) => (at + 1) / 100);
  return candidates.reduce((best, threshold) => (f1(threshold) > f1(best) ? threshold : best));
}

/** Precision and recall of the ten best of each interest, as `history --about` shows them. */
export function rankFigures(pairs: Pair[][], method: Method) {
  const shown = pairs.flatMap((each) =>
    each
      .filter(({ rank }) => method === "meaning" || rank.words > 0)
      .sort((a, b) => b.rank[method] - a.rank[method])
      .slice(0, 10),
  );
  return { precision: countRelevant(shown) / shown.length, recall: countRelevant(shown) / countRelevant(pairs.flat()) };
}
