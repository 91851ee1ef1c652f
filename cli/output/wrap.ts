// Fits text to a terminal without breaking a word. The text must have passed through `safeText` or `safeLines`.
import { stripVTControlCharacters } from "node:util";

const WIDE = /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]/gu;
const UNSEEN = /[\p{Mn}\p{Cf}]/gu;
const PLAIN = /^[ -~]*$/;
/** A command to copy: in double quotes, or from a colon or the start of the line to its end. */
const COMMAND = /"(?:fleetcall |[a-z][\w-]* -)[^"]*"|(?<=^|: )fleetcall [a-z].*/g;
/** Stands for a space inside a command. Safe text has no control characters of its own. */
const GLUE = "\0";
/** Where a word may end a line if it must: after a comma, as in JSON, and in scripts that use no spaces. */
const SEAM = /(?<=,)(?!$)|(?<=[\u3001-\u30ff\u4e00-\u9fff])(?=[\u3041-\u30ff\u4e00-\u9fff])/;
/** A last resort. A table would sooner move a selector beneath its row than break it here. */
const SELECTOR_SEAM = /(?<=\))(?=\.(?:function|event)\()/;

/** How many columns there are to fill. A pipe has no limit, unless `FLEETCALL_COLUMNS` gives one. */
export function terminalWidth(stream: NodeJS.WriteStream = process.stdout): number {
  const asked = Number(process.env.FLEETCALL_COLUMNS);
  return asked >= 1 ? Math.floor(asked) : (stream.isTTY && stream.columns) || Infinity;
}

/** How many columns of a terminal some text takes. */
export function widthOf(text: string): number {
  if (PLAIN.test(text)) return text.length;
  return [...stripVTControlCharacters(text).replace(UNSEEN, "").replace(WIDE, "xx")].length;
}

/** The parts of a line that stay whole at this width, each with the spaces before it. */
function wordsOf(line: string, width: number): string[] {
  const glued = line.replace(COMMAND, (command) => command.replaceAll(" ", GLUE));
  return (glued.trimEnd().match(/ *[^ ]+/g) ?? []).flatMap((word) => {
    if (word.includes(GLUE)) return word.replaceAll(GLUE, " ");
    return widthOf(word.trimStart()) > width ? word.split(SEAM) : word;
  });
}

/** The widths of the parts of a line that are never broken. */
export const wordWidths = (line: string): number[] => wordsOf(line, 0).map((word) => widthOf(word.trimStart()));

/** Breaks a line into lines of `width` columns. A longer word gets a line to itself. */
export function wrapLine(line: string, width: number): string[] {
  if (widthOf(line) <= width) return [line];
  const lines: string[] = [];
  let [current, used] = ["", 0];
  const words = wordsOf(line, width).flatMap((word) =>
    widthOf(word.trimStart()) > width && !word.trimStart().includes(" ") ? word.split(SELECTOR_SEAM) : word,
  );
  for (const word of words) {
    const fits = current === "" || used + widthOf(word) <= width;
    if (!fits) lines.push(current);
    const added = fits ? word : word.trimStart();
    [current, used] = fits ? [current + added, used + widthOf(added)] : [added, widthOf(added)];
  }
  return [...lines, current];
}

/** Wraps prose. An indented line is left as it is, since it is a command, a quotation or a part of a table. */
export function wrapText(text: string, width = terminalWidth()): string {
  if (width === Infinity) return text;
  return text
    .split("\n")
    .flatMap((line) => (line.startsWith(" ") ? line : wrapLine(line, width)))
    .join("\n");
}

/** Puts `margin` before each line of a text, and wraps the lines to what is left. */
export function indented(margin: string, text: string, width = terminalWidth()): string {
  return text
    .split("\n")
    .flatMap((line) => wrapLine(line, width - widthOf(margin)))
    .map((line) => margin + line)
    .join("\n");
}
