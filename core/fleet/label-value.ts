import type { Labels, LabelValue } from "../device.ts";

/** The texts of a label: none if it is absent, one if it is a string. */
export function textsOf(value: LabelValue | undefined): readonly string[] {
  return typeof value === "string" ? [value] : (value ?? []);
}

export function sameLabels(a: Labels, b: Labels): boolean {
  if (a === b) return true;
  if (a.size !== b.size) return false;
  for (const [key, value] of a) {
    const other = b.get(key);
    if (value === other) continue;
    if (typeof value !== "object" || typeof other !== "object" || value.length !== other.length) return false;
    if (value.some((text, at) => text !== other[at])) return false;
  }
  return true;
}
