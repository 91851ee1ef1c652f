// Keeps answers within a context window.
import { stringifyJson } from "../../core/json.ts";
import { headOf } from "../../core/text.ts";

export const ANSWER_TOKENS = 8000;
/** What an answer's data may take. The remainder is for the notes that say what was cut. */
export const DATA_TOKENS = ANSWER_TOKENS - 400;

const CHEAP = /[a-z ",:_]/;
const ASCII_TOKENS = Array.from({ length: 128 }, (_, code) => (CHEAP.test(String.fromCharCode(code)) ? 0.5 : 1));
const MARK_TOKENS = 40;
/** A member that cannot have this much is left out, since a stub of it would say nothing. */
const LEAST_SHARE = 150;

/**
 * Estimates from above the tokens of a value's JSON text. No tokenizer needs more than one a byte, and only small
 * letters and JSON's own punctuation can be trusted to merge.
 */
export function tokensOf(value: unknown): number {
  const text = stringifyJson(value);
  let tokens = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    const isTwoBytes = code < 0x800 || (code >= 0xd800 && code < 0xe000);
    tokens += ASCII_TOKENS[code] ?? (isTwoBytes ? 2 : 3);
  }
  return tokens;
}

/** The largest number from 0 to `most` for which `build` stays within `budget`. */
export function mostThatFit(most: number, budget: number, build: (amount: number) => unknown): number {
  // Doubling first keeps the work near the size of the answer, however large `most` is.
  let low = 0;
  let tried = 1;
  for (; tried <= most && tokensOf(build(tried)) <= budget; tried *= 2) low = tried;
  let high = Math.min(most, tried - 1);
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (tokensOf(build(middle)) <= budget) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The start of a text, never ending in half a surrogate pair. */
function startOf(text: string, budget: number): string {
  const length = mostThatFit(text.length, budget, (end) => text.slice(0, end));
  return headOf(text, length);
}

/** Keeps the first members. Small ones stay whole, and large ones share what is left. */
function clipMembers(entries: [string, unknown][], budget: number, keyed: boolean): [string, unknown][] {
  const least = Math.min(LEAST_SHARE, budget / 3);
  const kept: { entry: [string, unknown]; tokens: number }[] = [];
  let left = budget;
  let promised = 0;
  for (const [key, value] of entries) {
    const tokens = tokensOf(value);
    const frame = 1 + (keyed ? tokensOf(key) : 0);
    promised += Math.min(tokens, least);
    if (promised + frame > left) break;
    left -= frame;
    kept.push({ entry: [key, value], tokens });
  }
  for (const [index, { entry, tokens }] of kept.toSorted((a, b) => a.tokens - b.tokens).entries()) {
    const share = left / (kept.length - index);
    if (tokens > share) entry[1] = clip(entry[1], share);
    left -= Math.min(tokens, share);
  }
  return kept.map(({ entry }) => entry);
}

/** Shortens a value to a budget. Each place where something is missing says `[cut…]`. */
export function clip(value: unknown, budget: number): unknown {
  if (tokensOf(value) <= budget) return value;
  const room = budget - MARK_TOKENS;
  if (room >= MARK_TOKENS / 2 && typeof value === "string") {
    return `${startOf(value, room)}[cut: ${value.length} characters in all]`;
  }
  if (room < MARK_TOKENS / 2 || typeof value !== "object" || value === null) return "[cut]";
  const entries = Object.entries(value);
  const kept = clipMembers(entries, room, !Array.isArray(value));
  if (kept.length < entries.length) kept.push(["[cut]", `[cut: ${entries.length - kept.length} more]`]);
  return Array.isArray(value) ? kept.map(([, item]) => item) : Object.fromEntries(kept);
}

/** The last guard on every answer. `rest` says how to get what is cut. */
export function fit(answer: object, rest = ""): object {
  if (tokensOf(answer) <= ANSWER_TOKENS) return answer;
  return { ...(clip(answer, DATA_TOKENS) as object), cut: `Too large: shortened where it says [cut]. ${rest}`.trim() };
}

/** One piece of the JSON text of a value that is too large for an answer. */
export function textPiece(value: unknown, offset: number): object {
  const whole = stringifyJson(value);
  const text = startOf(whole.slice(offset), DATA_TOKENS);
  const end = offset + text.length;
  return { text_length: whole.length, text_offset: offset, next_text_offset: end < whole.length ? end : null, text };
}
