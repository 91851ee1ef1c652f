import { paint, type Colour } from "./colour.ts";
import { safeText } from "./text.ts";

export type Cell = string | number | { text: string; colour: Colour };

const GAP = "  ";
/** One very long cell must not push the next column off the screen in every row. */
const MAX_PADDED_WIDTH = 64;
const WIDE = /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]/gu;
const UNSEEN = /[\p{Mn}\p{Cf}]/gu;

/** How many columns of a terminal some text takes. */
function widthOf(text: string): number {
  return [...text.replace(UNSEEN, "").replace(WIDE, "xx")].length;
}

/** Lines up rows under their headings, which may be none. Cells may hold outside text. Nothing is cut. */
export function formatTable(headings: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const head = headings.map((text): Cell => ({ text: text.toUpperCase(), colour: "dim" }));
  const widths: number[] = [];
  const lines = (head.length > 0 ? [head, ...rows] : rows).map((row) =>
    row.map((cell, column) => {
      const text = safeText(typeof cell === "object" ? cell.text : String(cell));
      const width = widthOf(text);
      widths[column] = Math.max(widths[column] ?? 0, Math.min(width, MAX_PADDED_WIDTH));
      return { shown: typeof cell === "object" ? paint(cell.colour, text) : text, width };
    }),
  );
  return lines
    .map((cells) =>
      cells.map(({ shown, width }, column) => shown + " ".repeat(Math.max(0, (widths[column] ?? 0) - width))),
    )
    .map((cells) => cells.join(GAP).trimEnd())
    .join("\n");
}
