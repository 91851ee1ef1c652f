// Decides whether a message is near an agent's interests.
import { type Embedder, ModelUnavailable, nearness } from "./nearness.ts";
import { topicsOf } from "./topics.ts";
import { overlap } from "./words.ts";

/** The least score that is pushed. Each gives the best F1 on test/embeddings/tuning.ts, and the suite checks that. */
export const THRESHOLDS = { meaning: 0.26, words: 0.01 };

export class Interests {
  private readonly topics: string[];
  private vectors: Float32Array[] | undefined;
  private hasTold = false;

  /** `onWords` hears, once, why messages are matched by words. */
  constructor(
    interests: string,
    private readonly model: Embedder,
    private readonly onWords: (why: string) => void,
  ) {
    this.topics = topicsOf(interests);
  }

  /** Rejects if the model fails on this text. */
  async isNear(text: string): Promise<boolean> {
    try {
      this.vectors ??= await this.model.embed(this.topics);
      return (await nearness(this.model, this.vectors, text)) >= THRESHOLDS.meaning;
    } catch (error) {
      if (!(error instanceof ModelUnavailable)) throw error;
      if (!this.hasTold) this.onWords(error.message);
      this.hasTold = true;
      return overlap(this.topics, text) >= THRESHOLDS.words;
    }
  }
}
