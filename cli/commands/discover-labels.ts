import type { Command } from "commander";
import type { LabelHistogram, LabelOverview, LabelValues } from "../../client/index.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { EXIT } from "../output/exit.ts";
import { printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { counted, safeText } from "../output/text.ts";
import { describePage, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  key?: string;
  offset?: number;
  limit?: number;
}

const VALUES_A_KEY = 5;

/** An object puts keys such as "7" first, whatever their count. */
function commonestFirst(values: Record<string, number>): [string, number][] {
  return Object.entries(values).sort(([, a], [, b]) => b - a);
}

function keyRows(axis: string, histogram: LabelHistogram): string[][] {
  return Object.entries(histogram).map(([key, { values, more = 0 }]) => {
    const all = commonestFirst(values).map(([value, count]) => `${value} (${count})`);
    const shown = all.slice(0, VALUES_A_KEY);
    const hidden = all.length - shown.length + more;
    return [`${axis}.${key}`, shown.join(", ") + (hidden > 0 ? ` and ${hidden} more` : "")];
  });
}

function statusRows(fields: LabelOverview["status_keys"]): string[][] {
  return Object.entries(fields).map(([key, { type, count, min, max, values = {}, others }]) => {
    const parts = [
      min !== undefined && `${min} to ${max}`,
      ...commonestFirst(values).map(([value, times]) => `${value} (${times})`),
      others && counted(others, "other"),
    ];
    return [`status${key.startsWith("[") ? "" : "."}${key}`, type, String(count), parts.filter(Boolean).join(", ")];
  });
}

function describeOverview(labels: LabelOverview): string {
  const rows = [
    ...keyRows("device", labels.device_keys),
    ...keyRows("function", labels.function_keys),
    ...keyRows("event", labels.event_keys),
  ];
  const fields = statusRows(labels.status_keys);
  return paragraphs(
    rows.length > 0 && formatTable(["key", "values"], rows),
    fields.length > 0 && formatTable(["field", "type", "devices", "values"], fields),
    labels.more_keys && "There are more keys than fit here.",
    `${counted(labels.total_devices, "device")}, ${counted(labels.total_functions, "function")}, ${counted(labels.total_events, "event")}.`,
  );
}

function describeValues(page: LabelValues): string {
  return paragraphs(
    page.returned > 0 && formatTable(["value", `${page.axis}s`], commonestFirst(page.values)),
    safeText(`${counted(page.matched, "value")} of ${page.key}${describePage(page)}.`),
  );
}

export function register(program: Command): void {
  const command = program
    .command("discover-labels")
    .description("list the labels and status fields in use, to write selectors and queries with")
    .addOption(valueFlag("--key <KEY>", "list all the values of one key, such as device.location"))
    .addOption(countFlag("--offset <N>", "skip this many values of --key"))
    .addOption(countFlag("--limit <N>", "values a page (default: 50, at most 1000)", 1));
  addSessionFlags(command).action((flags: Flags) =>
    runSession("discover_labels", flags, async ({ fleet }) => {
      const labels = await fleet.discoverLabels({ key: flags.key, offset: flags.offset, limit: flags.limit });
      if (!("axis" in labels)) return printResult(flags, labels, describeOverview);
      if (labels.matched === 0) process.exitCode = EXIT.nothing;
      printResult(flags, labels, describeValues);
    }),
  );
}
