// How near a message is to some topics in meaning.
import { passagesOf } from "./passages.ts";

export interface Embedder {
  /** A unit vector for each text. Rejects with `ModelUnavailable` if the model cannot be started. */
  embed(texts: readonly string[]): Promise<Float32Array[]>;
}

/** Its message says why, and what to do. */
export class ModelUnavailable extends Error {}

/** Bounds the model's work for one message. */
const MOST_PASSAGES = 12;

const cosine = (a: Float32Array, b: Float32Array): number => a.reduce((sum, value, at) => sum + value * b[at]!, 0);

/** The cosine of the nearest pair of a topic and a passage, from 0 to 1. */
export async function nearness(model: Embedder, topics: readonly Float32Array[], text: string): Promise<number> {
  const passages = await model.embed(passagesOf(text, MOST_PASSAGES));
  return Math.max(0, ...passages.flatMap((passage) => topics.map((topic) => cosine(topic, passage))));
}
