// The `state` of a lock or a cover can be Zigbee2MQTT's echo of a command. Another property is the device's own reading.
import type { JsonObject } from "../../../../core/json.ts";

const LOCK_STATES = new Map<unknown, boolean>([
  ["locked", true],
  ["unlocked", false],
]);

/** Sets each `locked` and `open` to null that its reading contradicts. Changes `values`. */
export function dropContradicted(values: JsonObject): void {
  for (const key in values) {
    if (typeof values[key] !== "boolean") continue;
    if (key.startsWith("locked")) {
      const reading = values[key.replace("locked", "lock_state")];
      if (typeof reading === "string" && LOCK_STATES.get(reading) !== values[key]) values[key] = null;
    } else if (key.startsWith("open")) {
      const position = values[key.replace("open", "position")];
      if (typeof position === "number" && (values[key] ? position === 0 : position > 1)) values[key] = null;
    }
  }
}

/** Whether a lock has just reported that its bolt is stuck. */
export const hasJammed = (values: JsonObject, before: JsonObject | undefined): boolean =>
  values.lock_state === "not_fully_locked" && before !== undefined && before.lock_state !== values.lock_state;
