import { locationIn } from "./fleet/status.ts";
import type { JsonObject } from "./json.ts";

export type LabelValue = string | readonly string[];

/** A map, not an object, because `constructor` and `__proto__` are legal keys. */
export type Labels = ReadonlyMap<string, LabelValue>;

/** A device's time to answer, unless the call or the function gives another. */
export const DEFAULT_TIMEOUT_MS = 30_000;

/** A function or an event that a device declares. */
export interface Capability {
  readonly name: string;
  readonly description: string;
  /** The JSON Schema of its params or payload, as text; empty if it has none. */
  readonly schemaJson: string;
  readonly labels: Labels;
  /** Whether the function sends chunks as it goes. */
  readonly streams?: boolean;
  /** The time-out of the function's calls that give none. */
  readonly timeoutMs?: number | undefined;
}

/** What selectors and predicates know of a device. */
export interface FleetDevice {
  readonly id: string;
  /** The declared labels with the implied ones; see `effectiveLabels`. */
  readonly labels: Labels;
  readonly identity: JsonObject;
  readonly status: JsonObject;
  /** Sorted by name. Devices that declare the same list share one array. */
  readonly functions: readonly Capability[];
  /** Sorted by name, and shared in the same way. */
  readonly events: readonly Capability[];
  readonly online: boolean;
}

/** Events that every device has without declaring them. They match only by their exact name. */
export const BUILT_IN_EVENTS = {
  device_online: "The device came online.",
  device_offline: "The device went offline.",
  device_conflict: "A second machine attached with the device's id.",
  stop_set: "An emergency stop was set on the device.",
  stop_released: "An emergency stop on the device was released.",
  approval_requested: "A call to the device waits for approval.",
};

export type BuiltInEvent = keyof typeof BUILT_IN_EVENTS;

/** A stop function is never held back. A read function passes stops and claims. Everything else acts. */
export type Effect = "stops" | "reads" | "acts";

const holds = (label: LabelValue | undefined, text: string): boolean =>
  label === text || (typeof label === "object" && label.includes(text));

/** A stop function is one named `estop` or labelled `safety:stop`. */
export function effectOf({ name, labels }: Pick<Capability, "name" | "labels">): Effect {
  if (name === "estop" || holds(labels.get("safety"), "stop")) return "stops";
  const direction = labels.get("direction");
  return holds(direction, "read") && !holds(direction, "write") ? "reads" : "acts";
}

export const stopFunctionsOf = ({ functions }: Pick<FleetDevice, "functions">): Capability[] =>
  functions.filter((each) => effectOf(each) === "stops");

/** One that the device does not declare is judged by its name alone. */
export const functionOf = (device: Pick<FleetDevice, "functions"> | undefined, name: string): Capability =>
  device?.functions.find((each) => each.name === name) ?? { name, description: "", schemaJson: "", labels: new Map() };

/** Adds `location` from the status and `type` from the identity, unless they are declared. */
export function effectiveLabels(declared: Labels, identity: JsonObject, status: JsonObject): Labels {
  const labels = new Map(declared);
  for (const [key, value] of [
    ["location", locationIn(status)],
    ["type", identity.device_type],
  ] as const) {
    if (typeof value === "string" && value !== "" && !labels.has(key)) labels.set(key, value);
  }
  return labels;
}
