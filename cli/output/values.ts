// How values from the fleet read in a table. The table makes them safe.
import type { LabelSet, Page } from "../../client/index.ts";
import { stringifyJson, type JsonValue } from "../../core/json.ts";
import { sizeOf, swapBinaries } from "../../core/binary.ts";
import { shortened } from "../../core/text.ts";

const BRIEF_LENGTH = 200;
const SIGNIFICANT_DIGITS = 10;
const UNIT_SECONDS = { d: 86_400, h: 3600, m: 60 };

/** Cuts text short where a whole one would swamp a table. `--json` has all of it. */
export function brief(text: string, length = BRIEF_LENGTH): string {
  return shortened(text, length);
}

/** A terminal has no use for base64. */
export function withoutBytes(value: JsonValue): JsonValue {
  return swapBinaries(value, (found) => ({ size: sizeOf(found) }));
}

export function briefJson(value: JsonValue): string {
  return brief(stringifyJson(withoutBytes(value)));
}

/** One value in a cell: text without quotes, a number without the noise of its last digits, and `-` for none. */
export function describeValue(value: JsonValue): string {
  if (typeof value === "number" && !Number.isInteger(value))
    return String(Number(value.toPrecision(SIGNIFICANT_DIGITS)));
  return value === null ? "-" : typeof value === "string" ? brief(value) : briefJson(value);
}

/** Labels as a selector would name them. */
export function describeLabels(labels: LabelSet | null): string {
  return Object.entries(labels ?? {})
    .map(([key, value]) => `${key}:${typeof value === "string" ? value : `[${value.join(",")}]`}`)
    .join(" ");
}

/** Seconds since the epoch in RFC 3339, which `--fire-at` and `--since` read back. */
export function describeTime(seconds: number): string {
  return new Date(Math.round(seconds * 1000)).toJSON() ?? String(seconds);
}

export function describeSecond(seconds: number): string {
  return describeTime(Math.floor(seconds)).replace(".000", "");
}

/** Such as "5m ago". */
export function describeAge(seconds: number): string {
  const [unit, size] = Object.entries(UNIT_SECONDS).find(([, each]) => seconds >= each) ?? ["s", 1];
  return `${Math.max(0, Math.floor(seconds / size))}${unit} ago`;
}

/** What to add to a total if this page is not all of it. */
export function describePage({ matched, returned, offset, next_offset }: Page): string {
  if (returned === matched) return "";
  if (returned === 0) return `, none at offset ${offset}`;
  const next = next_offset === null ? "" : `. Next page: --offset ${next_offset}`;
  return `, showing ${offset + 1} to ${offset + returned}${next}`;
}

/** Joins the parts of a report that have something to say. */
export function paragraphs(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join("\n\n");
}
