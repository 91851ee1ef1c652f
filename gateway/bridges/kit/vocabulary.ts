// The categories and params that every bridge uses alike, so that one call reaches the devices of all of them.
import type { JsonObject } from "../../../core/json.ts";
import { NotRun } from "../../../edge-agent/calls/relayed.ts";

export const ACTS = { direction: "write" };

/** Locks and covers have no `state`, so that a call which switches everything off unlocks and moves nothing. */
export const PARAMS = {
  state: { type: "boolean", description: "True is on." },
  locked: { type: "boolean" },
  open: { type: "boolean" },
  brightness: { type: "integer", minimum: 1, maximum: 255 },
  position: { type: "integer", minimum: 0, maximum: 100, description: "0 is closed." },
  percentage: { type: "integer", minimum: 0, maximum: 100, description: "The speed." },
} satisfies Record<string, JsonObject>;

export const SET_DESCRIPTION = "Sets the given properties, and waits until the device reports them.";

export const setSchema = (properties: Iterable<readonly [string, JsonObject]>): JsonObject => ({
  type: "object",
  properties: Object.fromEntries(properties),
  additionalProperties: false,
  minProperties: 1,
});

export const NO_PARAMS = { type: "object", properties: {}, additionalProperties: false };

export function rangeSchema(minimum: unknown, maximum: unknown, description?: string): JsonObject {
  return {
    type: "number",
    ...(Number.isFinite(minimum) && { minimum: minimum as number }),
    ...(Number.isFinite(maximum) && { maximum: maximum as number }),
    ...(description && { description }),
  };
}

const CATEGORIES = new Map([
  ["binary_sensor", "sensor"],
  ["input_boolean", "switch"],
  ["input_button", "button"],
  ["input_number", "number"],
  ["input_select", "select"],
  ["event", "remote"],
]);

/** For a domain of Home Assistant. A device's own options, such as its status LED, are not among the lights and switches. */
export function categoryOf(domain: string, entityCategory?: unknown): string {
  const category = CATEGORIES.get(domain) ?? domain;
  return entityCategory && category !== "sensor" ? "setting" : category;
}

/** Setting a light's brightness or colour, or a fan's speed, switches it on. */
export function refuseOffWithLevels(params: JsonObject): void {
  const other = params.state === false && Object.keys(params).find((key) => key !== "state");
  if (other) throw new NotRun("invalid_params", `"${other}" would switch it on. Send state=false by itself.`);
}

/** The number that a sensor's text stands for. Without a unit, text such as the version `2.10` stays as it is. */
export function readingOf(text: string, isMeasured: boolean): number | string {
  const number = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/.test(text) ? Number(text) : NaN;
  if (!Number.isFinite(number)) return text;
  return isMeasured || String(number) === text.replace(/\.0+$/, "") ? number : text;
}
