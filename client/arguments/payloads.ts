import { recogniseCopies } from "../../core/copies.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { hasUnusualNumber, type JsonValue, parseExactJson, stringifyJson } from "../../core/json.ts";

/** JSON text to send as it stands, in place of params or bindings. */
export class RawJson {
  constructor(readonly text: string) {}
}
recogniseCopies(RawJson, "RawJson");

function refuseNonFinite(_key: string, value: unknown): unknown {
  if (typeof value === "number" && !Number.isFinite(value)) throw new Error(`JSON has no ${value}`);
  return typeof value === "bigint" ? 0 : value;
}

/** The text of params or bindings. `what` names them in the error. */
export function writePayload(input: unknown, what: string): string {
  if (input === undefined) return "";
  if (input instanceof RawJson || Object.prototype.toString.call(input) === "[object Object]")
    return writeValue(input, what);
  throw new FleetError("invalid_argument", `${what} must be an object, such as {key: "value"}.`);
}

/** The same for any JSON value. */
export function writeValue(input: unknown, what: string): string {
  if (input instanceof RawJson) return input.text;
  if (input === undefined) throw new FleetError("invalid_argument", `${what} is missing.`);
  try {
    const text = stringifyJson(input);
    // NaN and Infinity would reach the handler as null.
    if (text.includes("null")) JSON.stringify(input, refuseNonFinite);
    return text;
  } catch (cause) {
    throw new FleetError("invalid_argument", `${what} cannot be written as JSON: ${messageOf(cause)}.`, {}, { cause });
  }
}

export type PayloadReader = (text: string) => JsonValue;

/** Reads what devices wrote. Text that is not JSON is given as a string, so that one device cannot spoil a report. */
export function payloadReader(exactIntegers: boolean): PayloadReader {
  const parse: PayloadReader = exactIntegers ? parseExactJson : JSON.parse;
  return (text) => {
    if (text === "") return null;
    try {
      return parse(text);
    } catch {
      return text;
    }
  };
}

/** A call's params for a result. Whoever approves or repeats a call to `version=2.10` must not be shown 2.1. */
export function shownParams(text: string, read: PayloadReader): { params: JsonValue; params_text?: string } {
  return { params: read(text), ...(hasUnusualNumber(text) && { params_text: text }) };
}
