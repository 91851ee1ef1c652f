import { FleetError, messageOf } from "../core/errors.ts";
import { stringifyJson } from "../core/json.ts";
import { isThenable } from "./shared.ts";

/** Turns a value from the device's own code into JSON. `what` names it in the error. */
export function jsonOf(value: unknown, what: string): string {
  try {
    return stringifyJson(value);
  } catch (cause) {
    const [reason] = messageOf(cause).split("\n");
    throw new FleetError("invalid_argument", `${what} cannot be written as JSON: ${reason}.`, {}, { cause });
  }
}

/** Like `jsonOf` for a value that must be an object. */
export function objectJsonOf(value: unknown, what: string): string {
  const json = jsonOf(atOnce(value, what), what);
  if (json.startsWith("{")) return json;
  throw new FleetError("invalid_argument", `${what} must be an object, such as { key: "value" }.`);
}

/** Refuses a promise where nothing can wait for one. */
export function atOnce<Value>(value: Value | PromiseLike<Value>, what: string): Value {
  if (!isThenable(value)) return value;
  // Nobody will await it, and its rejection must not end the process.
  value.then(undefined, () => {});
  throw new FleetError("invalid_argument", `${what} must not be async. Do the waiting elsewhere, and keep the value.`);
}
