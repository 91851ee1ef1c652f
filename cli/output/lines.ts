// Results and errors that have several lines, such as what a command printed.
import { isJsonObject, type JsonObject, type JsonValue } from "../../core/json.ts";
import { counted, safeLines, safeText } from "./text.ts";
import { brief } from "./values.ts";
import { indented } from "./wrap.ts";

const LINES_SHOWN = 40;
const TAB_WIDTH = 8;

export const hasLines = (text: string): boolean => text.trimEnd().includes("\n");

const isMultiline = (value: JsonValue): value is string => typeof value === "string" && hasLines(value);

/** Outside text with its lines and its columns as a terminal would show them. */
export function asLines(text: string): string {
  const expand = (line: string): string =>
    line.split("\t").reduce((left, part) => left + " ".repeat(TAB_WIDTH - (left.length % TAB_WIDTH)) + part);
  return safeLines(text.trimEnd().split("\n").map(expand).join("\n"));
}

/** Lines beneath a row of a table. The bar keeps them from passing for another device's row. */
export function quotedLines(text: string): string {
  const lines = asLines(text).split("\n");
  const hidden = lines.length - LINES_SHOWN;
  const shown = indented(
    "  │ ",
    lines
      .slice(0, LINES_SHOWN)
      .map((line) => brief(line))
      .join("\n"),
  );
  return hidden > 0 ? `${shown}\n  … ${counted(hidden, "more line")}; --json has them all` : shown;
}

/** What a command device printed, if that is all that its result has to say. */
export function printedBy(result: JsonValue): string | undefined {
  if (!isJsonObject(result) || typeof result.stdout !== "string" || result.stdout.trim() === "") return undefined;
  return result.exit_code === 0 && Object.keys(result).length === 2 ? result.stdout : undefined;
}

/** Takes the texts that have several lines out of a result. A text has a `name` unless it stands for the whole. */
export function splitResult(result: JsonValue): { rest?: JsonValue; texts: { name?: string; text: string }[] } {
  const whole = printedBy(result) ?? result;
  if (isMultiline(whole)) return { texts: [{ text: whole }] };
  if (!isJsonObject(result)) return { rest: result, texts: [] };
  const members = Object.entries(result);
  const texts = members.flatMap(([name, text]) => (isMultiline(text) ? { name: safeText(name), text } : []));
  const rest: JsonObject = Object.fromEntries(members.filter(([, value]) => !isMultiline(value)));
  return texts.length > 0 && texts.length === members.length ? { texts } : { rest, texts };
}
