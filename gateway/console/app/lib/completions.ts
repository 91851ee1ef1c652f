import type { Fleet, LabelOverview } from "../../../../client/browser.ts";
import { escapeValue } from "../../../../core/selector/match.ts";
import { typing } from "./selector-text.ts";

const MOST = 8;

export interface Completion {
  /** Replaces what was typed from `start` on. */
  text: string;
  start: number;
  note: string;
}

/** What may come next at the end of some text, from the labels and names that the token sees. */
export async function completionsFor(
  fleet: Fleet,
  labels: LabelOverview,
  text: string,
  signal: AbortSignal,
): Promise<Completion[]> {
  const { axis, key, prefix, start } = typing(text);
  const offer = (pairs: [string, string][]): Completion[] =>
    pairs
      .filter(([each]) => each !== prefix && each.replace(/^"/, "").toLowerCase().startsWith(prefix.toLowerCase()))
      .slice(0, MOST)
      .map(([each, note]) => ({ text: each, start, note }));
  if (!axis) {
    const parts =
      start === 0
        ? ["device(", "function(", "event("]
        : /^\s*device\([^]*\)/.test(text) && !/\)\s*\.\w+\(/.test(text)
          ? [".function(", ".event("]
          : [];
    return prefix === "" && start > 0 ? [] : offer(parts.map((part) => [part, ""]));
  }
  const keys = labels[`${axis}_keys`];
  if (key !== undefined) {
    const known = Object.hasOwn(keys, key) ? keys[key] : undefined;
    const values = known?.more
      ? (await fleet.discoverLabels({ key: `${axis}.${key}`, limit: 1000, signal })).values
      : known?.values;
    return offer(Object.entries(values ?? {}).map(([value, count]) => [escapeValue(value), String(count)]));
  }
  const head = axis === "device" ? "device(" : text.slice(0, text.lastIndexOf("(") + 1);
  const looksUp = /^[\w.-]*$/.test(prefix) && (prefix !== "" || axis !== "device");
  const rows = looksUp
    ? (await fleet.discover(`${head}${prefix}*)`, { limit: axis === "device" ? MOST : 200, signal })).results
    : [];
  const names = [...new Set(rows.map((row) => ("name" in row ? row.name : row.device_id)))].map(
    (name): [string, string] => [name, axis],
  );
  const labelKeys = Object.keys(keys).map((each): [string, string] => [`${each}:`, "label"]);
  return offer(axis === "device" ? [...labelKeys, ...names] : [...names, ...labelKeys]);
}
