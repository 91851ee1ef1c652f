import type { Command } from "commander";
import type { CapabilityRow, DeviceGuards, DeviceRow, DiscoverResult } from "../../client/index.ts";
import { isJsonObject } from "../../core/json.ts";
import { addWhereFlags, whereOptions, type WhereFlags } from "../input/call-flags.ts";
import { countFlag } from "../input/flags.ts";
import { EXIT } from "../output/exit.ts";
import { printResult } from "../output/print.ts";
import { formatTable, type Cell } from "../output/table.ts";
import { counted, safeText } from "../output/text.ts";
import { brief, briefJson, describeLabels, describePage, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags, WhereFlags {
  includeOffline?: boolean;
  includeSchemas?: boolean;
  includeStatus?: boolean;
  offset?: number;
  limit?: number;
}

function deviceCell({ device_id, online, stopped, claimed_by }: (DeviceRow | CapabilityRow) & DeviceGuards): Cell {
  const states = [online === false && "offline", stopped && "stopped", claimed_by && `claimed by ${claimed_by}`].filter(
    Boolean,
  );
  return states.length > 0
    ? { text: `${device_id} (${states.join(", ")})`, colour: stopped ? "red" : "yellow" }
    : device_id;
}

function deviceTable(rows: DeviceRow[]): string {
  const cells = rows.map((row) => {
    const { type = "", location = "", ...others } = row.labels;
    return [
      deviceCell(row),
      String(type),
      String(location),
      brief(row.function_names.join(" ")),
      describeLabels(others),
      row.full_status ? briefJson(row.full_status) : "",
    ];
  });
  return formatTable(
    ["device", "type", "location", "functions", "labels", rows[0]?.full_status ? "status" : ""],
    cells,
  );
}

/** The name with the fields of its schema, if the row has one. An optional field ends in `?`. */
function signatureOf({ name, parameters, payload_schema }: CapabilityRow): string {
  const schema = parameters ?? payload_schema;
  if (!isJsonObject(schema) || !isJsonObject(schema.properties)) return name;
  const required = [schema.required].flat();
  return brief(
    `${name}(${Object.keys(schema.properties)
      .map((key) => (required.includes(key) ? key : `${key}?`))
      .join(", ")})`,
  );
}

function capabilityTable(rows: CapabilityRow[], noun: string): string {
  const cells = rows.map((row) => [
    deviceCell(row),
    signatureOf(row) + (row.streams ? " (streams)" : ""),
    describeLabels(row.labels),
    brief(row.description ?? ""),
  ]);
  return formatTable(["device", noun, "labels", rows.some((row) => row.description) ? "description" : ""], cells);
}

function describe(found: DiscoverResult): string {
  if (found.matched === 0)
    return safeText(`Nothing matches. ${found.hint ?? '"fleetcall discover-labels" lists the labels in use.'}`);
  const noun = found.scope === "device_only" ? "device" : found.scope.includes("function") ? "function" : "event";
  const errors = found.predicate_errors
    ? ` --where could not be evaluated on ${counted(found.predicate_errors, "device")}.`
    : "";
  return paragraphs(
    found.returned > 0 &&
      (found.scope === "device_only" ? deviceTable(found.results) : capabilityTable(found.results, noun)),
    `${counted(found.matched, noun)}${describePage(found)}.${errors}`,
  );
}

export function register(program: Command): void {
  const command = program
    .command("discover")
    .description("list the devices, functions or events that a selector matches")
    .argument("<SELECTOR>", "such as 'device(category:camera)' or 'function(safety:critical)'");
  addWhereFlags(command, "only devices whose last reported status fits, such as 'battery < 20'")
    .option("--include-offline", "list offline devices too")
    .option("--include-schemas", "give descriptions and schemas however many match")
    .option("--include-status", "give each device's last reported status")
    .addOption(countFlag("--offset <N>", "skip this many rows"))
    .addOption(countFlag("--limit <N>", "rows a page (default: 200, at most 1000)", 1));
  addSessionFlags(command).action((selector: string, flags: Flags) =>
    runSession("discover", flags, async ({ fleet }) => {
      const { includeOffline, includeSchemas, includeStatus, offset, limit } = flags;
      const found = await fleet.discover(selector, {
        ...(await whereOptions(flags)),
        includeOffline,
        includeSchemas,
        includeStatus,
        offset,
        limit,
      });
      if (found.matched === 0) process.exitCode = EXIT.nothing;
      printResult(flags, found, describe);
    }),
  );
}
