import type { Found } from "../../gateway/bridges/kit/bridge.ts";
import { formatTable } from "../output/table.ts";
import { counted, safeText } from "../output/text.ts";
import { indented } from "../output/wrap.ts";

const MOST_ROWS = 50;
const MOST_NAMES = 5;

function devicesPart(devices: Found["devices"]): string[] {
  if (devices.length === 0) return ["Found no device. One that appears later is added."];
  const offline = devices.filter(({ online }) => !online);
  const rows = [...offline, ...devices.filter(({ online }) => online)]
    .slice(0, MOST_ROWS)
    .map(({ device_id, name = "", category = "", online }) => [
      device_id,
      String(name),
      String(category),
      online ? "online" : ({ text: "offline", colour: "yellow" } as const),
    ]);
  return [
    `Found ${counted(devices.length, "device")}${offline.length > 0 ? `, ${offline.length} of them offline` : ""}:`,
    formatTable(["id", "name", "category", "state"], rows),
    ...(devices.length > MOST_ROWS ? [`… and ${devices.length - MOST_ROWS} more. --json lists them all.`] : []),
  ];
}

function skippedPart({ skipped, skipped_count }: Found): string[] {
  const byReason = new Map<string, string[]>();
  for (const { what, why } of skipped) byReason.set(why, [...(byReason.get(why) ?? []), what]);
  const lines = [...byReason].slice(0, MOST_ROWS).map(([why, names]) => {
    const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
    return `${indented("  ", safeText(names.slice(0, MOST_NAMES).join(", ") + more))}\n${indented("    ", safeText(why))}`;
  });
  if (byReason.size > MOST_ROWS) lines.push("  … and more. --json lists the first 1,000.");
  return skipped_count === 0 ? [] : ["", `Skipped ${skipped_count}:`, ...lines];
}

export const describeFound = (found: Found): string =>
  [...devicesPart(found.devices), ...skippedPart(found), "", "The bridge is ready. Ctrl-C stops."].join("\n");
