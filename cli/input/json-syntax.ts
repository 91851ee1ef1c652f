import { messageOf } from "../../core/errors.ts";

/** Whether a text is JSON, or could become JSON by going on. */
function startsJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch (error) {
    const message = messageOf(error);
    return message === "Unexpected end of JSON input" || Number(/ at position (\d+)/.exec(message)?.[1]) >= text.length;
  }
}

/** Where a text stops being JSON, and why. */
export function jsonMistakeIn(text: string): { offset: number; problem: string } {
  // The parser gives a position for only some mistakes, so this looks for the longest start that it accepts.
  let good = 0;
  for (let bad = text.length + 1; bad - good > 1;) {
    const middle = (good + bad) >>> 1;
    if (startsJson(text.slice(0, middle))) good = middle;
    else bad = middle;
  }
  const [stray] = /^(NaN|Infinity|.)/su.exec(text.slice(good)) ?? [];
  const found = stray ? `${JSON.stringify(stray)} is not expected here` : "it ends too early";
  const advice =
    stray === "NaN" || stray === "Infinity"
      ? "JSON has no such number. Write null, or put it in quotes."
      : "JSON needs double quotes, and allows no comment and no comma before a closing bracket.";
  return { offset: Math.min(good, text.trimEnd().length), problem: `${found}. ${advice}` };
}
