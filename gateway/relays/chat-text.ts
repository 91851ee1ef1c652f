import { headOf } from "../../core/text.ts";

const ZERO_WIDTH_SPACE = "\u200b";
/** For the number of a part, and for what a service puts round the text. */
const FRAME_CHARS = 32;

/** Where to end a part: at a line or a word if one is near, and never inside a character. */
function endOfPart(text: string, room: number): number {
  if (text.length <= room) return text.length;
  const head = headOf(text, room);
  const gap = [head.lastIndexOf("\n"), head.lastIndexOf(" ")].find((at) => at > room / 2);
  return gap === undefined ? head.length : gap + 1;
}

/**
 * Text in parts that fit a chat's limit, to be shown as code. No part names anyone or closes a fence, and a later one
 * is numbered, so that it cannot pass for a message of its own.
 */
export function chatParts(text: string, limit: number): string[] {
  const parts: string[] = [];
  let rest = text
    .replace(/(?![\n\t])[\p{Cc}\p{Cs}\u202a-\u202e\u2066-\u2069]/gu, " ")
    .replace(/@|`(?=`)/g, `$&${ZERO_WIDTH_SPACE}`);
  while (rest !== "") {
    const end = endOfPart(rest, limit - FRAME_CHARS);
    parts.push(rest.slice(0, end));
    rest = rest.slice(end);
  }
  return parts.map((part, at) => (at === 0 ? part : `(${at + 1}/${parts.length})\n${part}`));
}
