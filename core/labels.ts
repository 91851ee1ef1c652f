import type { Label } from "../proto/gen/fleetcall/v1/common_pb.ts";
import type { Labels, LabelValue } from "./device.ts";

type WireLabel = Pick<Label, "key" | "value" | "values">;

export const NO_LABELS: Labels = new Map();

export function labelsFromWire(labels: readonly WireLabel[]): Labels {
  return new Map(labels.map(({ key, value, values }) => [key, value ?? values]));
}

export function labelsToWire(labels: Iterable<readonly [string, LabelValue]>): WireLabel[] {
  return Array.from(labels, ([key, value]) =>
    typeof value === "string" ? { key, value, values: [] } : { key, values: [...value] },
  );
}

export function labelsToJson(labels: Labels): string {
  return JSON.stringify(Object.fromEntries(labels));
}

/** Only for text that `labelsToJson` wrote. */
export function labelsFromJson(json: string): Labels {
  return new Map(json === "" ? [] : Object.entries(JSON.parse(json) as Record<string, LabelValue>));
}
