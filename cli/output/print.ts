import { once } from "node:events";
import { stringifyJson } from "../../core/json.ts";
import { wellFormedJson } from "../../core/text.ts";
import { paint } from "./colour.ts";
import { safeLines } from "./text.ts";
import { terminalWidth, wrapText } from "./wrap.ts";

/** Whether stdout is for a program: `--json` was given, or it is piped and `FLEETCALL_OUTPUT` does not ask for text. */
export function wantsJson({ json, csv }: { json?: boolean; csv?: boolean }): boolean {
  if (csv) return false;
  return json === true || !(process.stdout.isTTY || ["text", "color"].includes(process.env.FLEETCALL_OUTPUT ?? ""));
}

/** Writes a line to stdout as it is. Outside text must have passed through `safeText`. */
export function printLine(text = ""): void {
  process.stdout.write(`${text}\n`);
}

/** Writes one line of JSON to stdout. */
export function printJson(value: unknown): void {
  printLine(safeLines(wellFormedJson(stringifyJson(value))));
}

/** Prints a command's result: as JSON for a program, else as the text that `describe` makes of it, wrapped to fit. */
export function printResult<Result>(
  flags: { json?: boolean },
  result: Result,
  describe: (result: Result) => string,
): void {
  printUnwrapped(flags, result, () => wrapText(describe(result)));
}

/** Like `printResult`, for data whose lines must stay as they are. */
export function printUnwrapped<Result>(
  flags: { json?: boolean },
  result: Result,
  describe: (result: Result) => string,
): void {
  if (wantsJson(flags)) printJson(result);
  else printLine(describe(result));
}

/** Waits for a slow reader of stdout, so that a stream does not pile up in memory. */
export async function stdoutDrained(): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, "drain");
}

/** Tells the user something that is not the result, on stderr. */
export function printNote(text: string): void {
  process.stderr.write(`${wrapText(safeLines(text), terminalWidth(process.stderr))}\n`);
}

export function printError(message: string): void {
  const text = `${paint("red", "error:", process.stderr)} ${safeLines(message)}`;
  process.stderr.write(`${wrapText(text, terminalWidth(process.stderr))}\n`);
}
