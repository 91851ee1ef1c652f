// What a status command prints: a JSON object, or lines of KEY=VALUE.
import { type JsonObject, type JsonValue, parseExactJson, parseNumbersAsText } from "../../../core/json.ts";
import { jsonIn } from "./functions.ts";

const QUOTED = /^"([^"]*)"$|^'([^']*)'$/;
/** Programs print an exponent with its sign, as in 1e+06. Without one, this is more likely a hash or a serial number. */
const HEX_DIGITS = /^\d+e\d+$/i;

function valueIn(text: string, isText: boolean): JsonValue {
  try {
    const value = parseExactJson(text);
    return typeof value !== "string" && (isText || HEX_DIGITS.test(text)) ? text : value;
  } catch {
    return text.replace(QUOTED, "$1$2");
  }
}

/** The values of `textKeys` stay as they are printed, even if they look like numbers. */
export function statusIn(output: string, program: string, textKeys: readonly string[]): JsonObject {
  const printed = output.trim();
  if (printed.startsWith("{")) {
    const status = jsonIn(printed, program) as JsonObject;
    const texts = Object.entries(parseNumbersAsText(printed) as JsonObject).filter(([key]) => textKeys.includes(key));
    return { ...status, ...Object.fromEntries(texts) };
  }
  const pairs = printed
    .split(/\r?\n/)
    .filter((line) => line.trim() !== "")
    .map((line) => /^\s*([\w.-]+)\s*=(.*)$/s.exec(line));
  if (pairs.includes(null)) throw new Error(`${program} must print a JSON object, or lines of KEY=VALUE.`);
  return Object.fromEntries(pairs.map((pair) => [pair![1]!, valueIn(pair![2]!.trim(), textKeys.includes(pair![1]!))]));
}
