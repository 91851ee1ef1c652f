import { FleetError, messageOf } from "../core/errors.ts";
import { checkNesting, stringifyJson } from "../core/json.ts";
import { checkTextLimit, type LimitName } from "../core/limits.ts";
import { formatSize } from "../core/size.ts";
import { utf8Length } from "./link/lanes.ts";
import { BODY_LIMIT_ADVICE } from "./link/stream-quota.ts";
import type { LinkLimits } from "./link/uplink.ts";
import { isThenable } from "./shared.ts";
import { checkResultSize } from "../core/binary.ts";
import { RawJson } from "../client/arguments/payloads.ts";

/** Turns a value from the device's own code into JSON. `what` names it in the error. */
export function jsonOf(value: unknown, what: string): string {
  if (value instanceof RawJson) return value.text;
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

/** Throws for JSON that the control plane would refuse. Sending it would cost the stream, and then every later one. */
export function checkSendable(json: string, size: LimitName, limits: LinkLimits): void {
  if (size === "resultBytes") checkResultSize(json, limits);
  else checkTextLimit(limits, size, json);
  checkNesting(json, limits);
  if (limits.proxyBytes === undefined || utf8Length(json) <= limits.proxyBytes) return;
  const sizes = `room for ${formatSize(limits.proxyBytes)} on one stream, and this has ${formatSize(utf8Length(json))}`;
  throw new FleetError("limit_exceeded", `A proxy leaves ${sizes}. ${BODY_LIMIT_ADVICE}`);
}

/** For JSON that was checked against the limits of an earlier stream. */
export function isSendable(json: string, size: LimitName, limits: LinkLimits): boolean {
  try {
    checkSendable(json, size, limits);
    return true;
  } catch {
    return false;
  }
}

/** Refuses a promise where nothing can wait for one. */
export function atOnce<Value>(value: Value | PromiseLike<Value>, what: string): Value {
  if (!isThenable(value)) return value;
  // Nobody will await it, and its rejection must not end the process.
  value.then(undefined, () => {});
  throw new FleetError("invalid_argument", `${what} must not be async. Do the waiting elsewhere, and keep the value.`);
}
