import type { InvokeResult, JsonValue, TargetError } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";
import type { OutputFlags } from "../input/flags.ts";
import { paint } from "./colour.ts";
import { EXIT } from "./exit.ts";
import { asLines, printedBy, splitResult } from "./lines.ts";
import { describeNotes } from "./outcomes.ts";
import { printError, printJson, printLine, printNote, wantsJson } from "./print.ts";
import { safeLines, safeText } from "./text.ts";
import { withoutBytes } from "./values.ts";

function describeFailure({ device_id, function: name, outcome, error }: TargetError): string {
  return `${name} on ${device_id}: ${outcome} (${error.code}). ${error.message}`;
}

function describeResult(result: JsonValue): string {
  const printed = printedBy(result);
  if (printed !== undefined) return asLines(printed);
  const { rest, texts } = splitResult(result);
  return [
    ...(rest === undefined ? [] : [safeLines(stringifyJson(withoutBytes(rest), 2))]),
    ...texts.map(({ name, text }) => (name === undefined ? "" : `${paint("dim", `${name}:`)}\n`) + asLines(text)),
  ].join("\n");
}

/** Prints what became of a call to one device, after any attempts on others, and sets the exit code. */
export function reportInvoke(flags: OutputFlags, result: InvokeResult & { failed_devices?: TargetError[] }): void {
  const hasFailed = !result.success && !result.awaiting_approval;
  process.exitCode = result.success ? EXIT.done : hasFailed ? EXIT.refused : EXIT.partial;
  const earlier = result.failed_devices?.slice(0, hasFailed ? -1 : undefined) ?? [];
  for (const attempt of earlier) printNote(`Tried ${describeFailure(attempt)}`);
  if (hasFailed) printError(describeFailure(result));
  describeNotes(result).forEach(printNote);
  if (wantsJson(flags)) return printJson(result);
  if (!result.success) return;
  printLine(`${safeText(`${result.function} on ${result.device_id}`)}: ${paint("green", "succeeded")}`);
  printLine(describeResult(result.result));
}
