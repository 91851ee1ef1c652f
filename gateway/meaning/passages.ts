// Turns a message of any size into a few short texts.
import type { Message } from "../../client/index.ts";
import { headOf } from "../../core/text.ts";

/** A few sentences. In a longer text, one sentence on a topic is drowned by the others. */
const PASSAGE_CHARS = 300;
const MOST_VALUES = 5000;
const DEEPEST = 32;

const spaced = (key: string): string => key.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").replaceAll("_", " ");

/** JSON as lines of `key: value`, without the punctuation that makes all data look alike to a model. */
function describeData(data: unknown): string {
  const lines: string[] = [];
  let left = MOST_VALUES;
  const visit = (key: string, value: unknown, depth: number): void => {
    left--;
    if (typeof value !== "object") return void lines.push(`${key && `${spaced(key)}: `}${value as string}`);
    if (key) lines.push(`${spaced(key)}:`);
    if (value === null || depth === DEEPEST) return;
    for (const name of Object.keys(value)) {
      if (left <= 0) return;
      visit(Array.isArray(value) ? "" : name, (value as Record<string, unknown>)[name], depth + 1);
    }
  };
  visit("", data, 0);
  return lines.join("\n");
}

export const textOf = ({ text, data }: Pick<Message, "text" | "data">): string => text ?? describeData(data ?? null);

/** Ends at a sentence or a line if one ends in its second half, and else at a word. */
function passageAt(text: string, start: number): string {
  const window = headOf(text.slice(start, start + PASSAGE_CHARS + 1), PASSAGE_CHARS);
  if (start + window.length === text.length) return window;
  const ends = [Math.max(...["\n", ". ", "? ", "! "].map((mark) => window.lastIndexOf(mark))), window.lastIndexOf(" ")];
  const end = ends.find((at) => at >= PASSAGE_CHARS / 2);
  return end === undefined ? window : window.slice(0, end + 1);
}

/** Of a text with more than `most` passages, it gives the first, the last and an even sample between them. */
export function passagesOf(text: string, most: number): string[] {
  const all: string[] = [];
  for (let start = 0; start < text.length;) {
    const passage = passageAt(text, start);
    start += passage.length;
    if (passage.trim()) all.push(passage.trim());
  }
  if (all.length <= most) return all;
  return Array.from({ length: most }, (_, at) => all[Math.round((at * (all.length - 1)) / (most - 1))]!);
}
