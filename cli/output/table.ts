// Tables that fit the terminal. Cells wrap at words, and a column that has no room goes beneath its row.
import { type Colour, paint } from "./colour.ts";
import { safeText } from "./text.ts";
import { terminalWidth, widthOf, wordWidths, wrapLine } from "./wrap.ts";

export type Cell = string | number | { text: string; colour: Colour };

/** `below` is printed under the row's cells as it is, so it must be safe and fit already. */
export type Row = readonly Cell[] | { cells: readonly Cell[]; below: string };

interface Text {
  text: string;
  colour?: Colour;
}

interface Column {
  heading: string;
  cells: Text[];
  /** Of its widest cell. */
  width: number;
}

interface Layout {
  across: Column[];
  widths: number[];
  beneath: Column[];
}

const GAP = "  ";
/** In a pipe, one very long cell must not push the next column off the screen in every row. */
const MAX_PADDED_WIDTH = 64;
/** Prose in a narrower column is hard to read. */
const MIN_WRAPPED_WIDTH = 16;
const ROWS_SAMPLED = 200;

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);
const most = (numbers: number[]): number => numbers.reduce((max, each) => Math.max(max, each), 0);
const spaces = (count: number): string => " ".repeat(Math.max(0, count));
const painted = (text: string, colour?: Colour): string => (colour ? paint(colour, text) : text);

function textOf(cell: Cell = ""): Text {
  return typeof cell === "object" ? { ...cell, text: safeText(cell.text) } : { text: safeText(String(cell)) };
}

/** One row. A word that is too long for the last column moves left, on a line of its own. */
function linesOf(cells: Text[], widths: number[], room: number): string[] {
  const wrapped = cells.map(({ text }, at) => (room === Infinity ? [text] : wrapLine(text, widths[at]!)));
  return Array.from({ length: most(wrapped.map(({ length }) => length)) }).flatMap((_, line) => {
    const parts = wrapped.map((lines) => lines[line] ?? "");
    const shown = parts.map((part, at) => painted(part, cells[at]!.colour) + spaces(widths[at]! - widthOf(part)));
    const whole = shown.join(GAP).trimEnd();
    if (parts.length === 1 || widthOf(whole) <= room) return whole;
    const moved = spaces(Math.max(GAP.length, room - widthOf(parts.at(-1)!))) + shown.pop()!.trimEnd();
    return [shown.join(GAP).trimEnd(), moved].filter(Boolean);
  });
}

function rowLines({ across, widths, beneath }: Layout, row: number, room: number): string[] {
  const labelWidth = most(beneath.map(({ heading }) => widthOf(heading))) + 1;
  const labelled = beneath.flatMap(({ heading, cells }) => {
    const label: Text = { text: heading && `${heading}:`, colour: "dim" };
    const rest = room - labelWidth - 2 * GAP.length;
    return cells[row]!.text === "" ? [] : linesOf([{ text: "" }, label, cells[row]!], [0, labelWidth, rest], room);
  });
  const cells = across.map((column) => column.cells[row]!);
  return [...linesOf(cells, widths, room), ...labelled];
}

/** The least width at which none of a column's words is broken. One that fits on no line does not count in the last. */
function leastWidth({ heading, cells, width }: Column, longest: number): number {
  const words = [heading, ...cells.map(({ text }) => text)].flatMap(wordWidths).filter((each) => each <= longest);
  return Math.max(most(words), Math.min(width, MIN_WRAPPED_WIDTH));
}

/** Gives each column its least width, and what is left to those that need least first. */
function share(across: Column[], least: number[], room: number): number[] {
  let spare = Math.max(0, room - sum(least) - GAP.length * (across.length - 1));
  const widths = [...least];
  const needs = across.map(({ width }, at) => ({ at, need: width - least[at]! })).sort((a, b) => a.need - b.need);
  needs.forEach(({ at, need }, served) => {
    const given = Math.min(need, Math.floor(spare / (needs.length - served)));
    widths[at]! += given;
    spare -= given;
  });
  return widths;
}

/** Moves the bulkiest columns beneath the rows one by one, and takes the layout that needs the fewest lines. */
function layoutOf(columns: Column[], room: number): Layout {
  const natural = columns.map(({ width }) => Math.min(width, room === Infinity ? MAX_PADDED_WIDTH : Infinity));
  const fits = (widths: number[]): boolean => sum(widths) + GAP.length * (widths.length - 1) <= room;
  if (fits(natural)) return { across: columns, widths: natural, beneath: [] };
  // Without headings, nothing would say what a cell beneath its row is.
  const hasHeadings = columns.some(({ heading }) => heading !== "");
  const longestLast = hasHeadings ? room - GAP.length : 0;
  const bulk = ({ cells }: Column): number =>
    sum(cells.map(({ text }) => text.length)) / cells.filter(({ text }) => text).length;
  const movable = columns.slice(1).sort((a, b) => bulk(b) - bulk(a));
  const sample = columns[0]!.cells.slice(0, ROWS_SAMPLED);
  let best: { layout: Layout; lines: number } | undefined;
  for (let count = 0; count < columns.length; count++) {
    const beneath = columns.filter((column) => movable.slice(0, count).includes(column));
    const across = columns.filter((column) => !beneath.includes(column));
    const least = across.map((column) => leastWidth(column, column === across.at(-1) ? longestLast : Infinity));
    if (!fits(least) && across.length > 1) continue;
    const layout = { across, widths: share(across, least, room), beneath };
    if (!hasHeadings) return layout;
    const lines = sum(sample.map((_, row) => rowLines(layout, row, room).length));
    if (!best || lines < best.lines) best = { layout, lines };
  }
  return best!.layout;
}

/** Lines up rows under their headings, which may be none. Cells may hold outside text. Nothing is cut. */
export function formatTable(headings: readonly string[], rows: readonly Row[], room = terminalWidth()): string {
  const grid = rows.map((row) => ("cells" in row ? row.cells : row));
  const columns = Array.from({ length: most([headings.length, ...grid.map(({ length }) => length)]) }, (_, at) => {
    const [heading, cells] = [safeText(headings[at] ?? ""), grid.map((row) => textOf(row[at]))];
    return { heading, cells, width: most([widthOf(heading), ...cells.map(({ text }) => widthOf(text))]) };
  });
  // A pipe keeps its empty columns, so that each is where a script expects it.
  const kept = columns.filter(({ cells }, at) => at === 0 || room === Infinity || cells.some(({ text }) => text));
  const layout = layoutOf(kept, room);
  const head = layout.across.map(({ heading }): Text => ({ text: heading.toUpperCase(), colour: "dim" }));
  const body = rows.flatMap((row, at) => [
    ...rowLines(layout, at, room),
    ...("below" in row && row.below ? [row.below] : []),
  ]);
  return [...(headings.length > 0 ? linesOf(head, layout.widths, room) : []), ...body].join("\n");
}

/** Names and their values, a pair a line. A field without a value is left out. */
export function formatFields(fields: Record<string, Cell | false | undefined>): string {
  const rows = Object.entries(fields).flatMap(([text, value]): Cell[][] =>
    value === undefined || value === false || value === "" ? [] : [[{ text, colour: "dim" }, value]],
  );
  return formatTable([], rows);
}

/** One item of a stream. Cells that do not fit go on in indented lines. */
export function formatLine(cells: readonly (Cell | false | undefined)[], room = terminalWidth()): string {
  const lines: string[] = [];
  for (const { text, colour } of cells.flatMap((cell) => (cell ? textOf(cell) : []))) {
    const shown = painted(text, colour);
    if (lines.length === 0) lines.push(shown);
    else if (widthOf(lines.at(-1)! + GAP + text) <= room) lines.push(lines.pop()! + GAP + shown);
    else lines.push(...wrapLine(text, room - GAP.length).map((line) => GAP + painted(line, colour)));
  }
  return lines.join("\n");
}
