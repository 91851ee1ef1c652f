// A query's rows as CSV, for the CLI and the console.
import { type JsonValue, stringifyJson } from "../json.ts";

/** A spreadsheet runs a cell that starts with one of these, even after spaces and in their full-width forms. */
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/u;

function cellOf(value: JsonValue): string {
  if (value === null) return "";
  if (typeof value !== "string" && typeof value !== "object") return String(value);
  const text = typeof value === "string" ? value : stringifyJson(value);
  // Where a spreadsheet splits at semicolons or tabs, each piece of the text becomes a cell.
  const guarded = `${FORMULA.test(text) ? "'" : ""}${text.replace(/([;\t\r\n]["\s]*)(?=[=+\-@＝＋－＠])/gu, "$1'")}`;
  return text === "" || /[",;\t\r\n]|^\s|\s$/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

/** One line of RFC 4180, without its line break. Text that could pass for a formula gets a `'` in front. */
export const csvLine = (cells: readonly JsonValue[]): string => cells.map(cellOf).join(",");
