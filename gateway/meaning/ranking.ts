// `history --about`: ranks past messages in the reader's process. The subject never goes to the control plane.
import type { Fleet, HistoryOptions, Message } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import { type Embedder, nearness } from "./nearness.ts";
import { textOf } from "./passages.ts";
import { checkSubject } from "./topics.ts";
import { bm25 } from "./words.ts";

export interface RankingOptions extends Omit<HistoryOptions, "since"> {
  about: string;
}

export interface Ranking {
  ranked_by: "meaning" | "words";
  /** Best first. */
  messages: (Message & { score: number })[];
  looked_through: number;
  /** How many of those are sealed for others, and were left out. */
  unreadable: number;
  /** For `before`, if there may be older messages than those. */
  earlier_cursor: string | null;
  /** Why it ranked by words, and how to rank by meaning. */
  note?: string;
}

const USUAL_LIMIT = 10;
const MOST_MESSAGES = 1000;
const PAGE_SIZE = 250;
/** A page of a search can be empty, and one of long messages is short. */
const MOST_PAGES = 8;
const MOST_CHARS = 4 * 2 ** 20;
/** With the wait for one more answer of the model, this stays within a tool's time. */
const MODEL_MS = 20_000;
const NO_MODEL_HERE =
  'This server is shared and runs no embedding model. To rank by meaning, use "fleetcall mcp --as NAME" on your own machine, after "fleetcall embeddings install".';

interface Candidate {
  message: Message;
  text: string;
}

/** The latest messages, newest first. */
async function gather(fleet: Fleet, query: HistoryOptions): Promise<{ found: Candidate[]; earlier: string | null }> {
  const found: Candidate[] = [];
  let { before } = query;
  for (let [pages, chars] = [1, 0]; ; pages++) {
    const limit = Math.min(PAGE_SIZE, MOST_MESSAGES - found.length);
    const { messages, earlier_cursor: earlier } = await fleet.messages.history({ ...query, before, limit });
    for (const message of messages.toReversed()) {
      const text = message.unreadable ? "" : textOf(message);
      found.push({ message, text });
      chars += text.length;
    }
    if (earlier === null || found.length >= MOST_MESSAGES || chars >= MOST_CHARS || pages === MOST_PAGES)
      return { found, earlier };
    before = earlier;
  }
}

/** Scores the first texts, as many as there is time for. */
async function byMeaning(model: Embedder, about: string, texts: string[], signal?: AbortSignal): Promise<number[]> {
  const endsAtMs = systemClock.monotonic() + MODEL_MS;
  const subject = await model.embed([about]);
  const scores = [];
  for (const text of texts) {
    scores.push(await nearness(model, subject, text));
    if (signal?.aborted || systemClock.monotonic() >= endsAtMs) break;
  }
  return scores;
}

/** With no `model`, or one that fails, it ranks by words. */
export async function rankHistory(
  fleet: Fleet,
  model: Embedder | undefined,
  options: RankingOptions,
): Promise<Ranking> {
  const { about, limit = USUAL_LIMIT, ...query } = options;
  checkSubject(about);
  const { found, earlier } = await gather(fleet, query);
  const readable = found.filter(({ message }) => !message.unreadable);
  const texts = readable.map(({ text }) => text);
  let why = NO_MODEL_HERE;
  const meanings = await (model && byMeaning(model, about, texts, query.signal))?.catch(
    (error: unknown) => void (why = messageOf(error)),
  );
  const scores = meanings ?? (await bm25(about, texts));
  const firstLeft = readable[scores.length];
  const lookedThrough = firstLeft ? found.indexOf(firstLeft) : found.length;
  const messages = scores
    .map((score, at) => ({ score, message: readable[at]!.message }))
    .filter(({ score }) => meanings || score > 0)
    .sort((a, b) => b.score - a.score)
    .slice(0, limit)
    .map(({ score, message }) => ({ score: Number(score.toPrecision(3)), ...message }));
  return {
    ranked_by: meanings ? "meaning" : "words",
    messages,
    looked_through: lookedThrough,
    unreadable: lookedThrough - scores.length,
    earlier_cursor: firstLeft?.message.cursor ?? earlier,
    ...(!meanings && { note: `Ranked by words, not by meaning. ${why}` }),
  };
}
