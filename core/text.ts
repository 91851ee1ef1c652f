// A character such as an emoji takes two UTF-16 units. Half of one has no UTF-8, and strict JSON readers refuse it.

const HALF = /\p{Surrogate}/gu;

/** With U+FFFD for each half of a character. */
export const wellFormed = (text: string): string => text.replace(HALF, "\uFFFD");

const splitsAt = (text: string, at: number): boolean => (text.codePointAt(at - 1) ?? 0) > 0xffff;

/** At most so many units from the start, in whole characters. */
export const headOf = (text: string, most: number): string => text.slice(0, most - Number(splitsAt(text, most)));

/** At most so many units from the end, in whole characters. */
export function tailOf(text: string, most: number): string {
  const start = Math.max(0, text.length - most);
  return text.slice(start + Number(splitsAt(text, start)));
}

/** Text to show, with `mark` where it is cut short. */
export const shortened = (text: string, most: number, mark = "…"): string =>
  wellFormed(text.length > most ? headOf(text, most) + mark : text);

/** The text in pieces of at most so many units, which must be two or more. Empty text is one piece. */
export function* piecesOf(text: string, most: number): Generator<string> {
  let rest = text;
  do {
    const piece = headOf(rest, most);
    yield piece;
    rest = rest.slice(piece.length);
  } while (rest !== "");
}

const ESCAPE = /\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\./gi;

/** JSON text with U+FFFD for each escape that stands for half of a character. */
export function wellFormedJson(json: string): string {
  if (!/\\ud[89a-f]/i.test(json)) return json;
  return json.replace(ESCAPE, (escape, half?: string) => (half ? "\uFFFD" : escape));
}
