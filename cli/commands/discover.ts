import type { Command } from "commander";
import type {
  CapabilityRow,
  DeviceGuards,
  DeviceRow,
  DiscoverResult,
  Fleet,
  JsonObject,
  WhereOptions,
} from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { isJsonObject } from "../../core/json.ts";
import { countOffline, fieldsIn, readFields } from "../fleet/where-fields.ts";
import { addWhereFlags, whereOptions, type WhereFlags } from "../input/call-flags.ts";
import { countFlag } from "../input/flags.ts";
import { fieldColumns, obstaclesOf } from "../output/devices.ts";
import { EXIT } from "../output/exit.ts";
import { printResult, wantsJson } from "../output/print.ts";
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

/** What the text says besides the result. */
interface Extras {
  /** Each device's values of the fields that `--where` read. */
  values?: Map<string, JsonObject>;
  /** How many matching devices are offline. */
  offline?: number;
}

function deviceCell(row: (DeviceRow | CapabilityRow) & DeviceGuards): Cell {
  const obstacles = obstaclesOf(row);
  if (obstacles.length === 0) return row.device_id;
  return { text: `${row.device_id} (${obstacles.join(", ")})`, colour: row.stopped ? "red" : "yellow" };
}

function deviceTable(rows: DeviceRow[], { values }: Extras): string {
  const fields = fieldColumns(values?.values() ?? [], ["type", "location"]);
  const cells = rows.map((row) => {
    const { type = "", location = "", ...others } = row.labels;
    return [
      deviceCell(row),
      String(type),
      String(location),
      ...fields.cellsOf(values?.get(row.device_id)),
      brief(row.function_names.join(" ")),
      describeLabels(others),
      row.full_status ? briefJson(row.full_status) : "",
    ];
  });
  return formatTable(
    ["device", "type", "location", ...fields.headings, "functions", "labels", rows[0]?.full_status ? "status" : ""],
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

function capabilityTable(rows: CapabilityRow[], noun: string, { values }: Extras): string {
  const fields = fieldColumns(values?.values() ?? []);
  const cells = rows.map((row) => [
    deviceCell(row),
    signatureOf(row) + (row.streams ? " (streams)" : ""),
    ...fields.cellsOf(values?.get(row.device_id)),
    describeLabels(row.labels),
    brief(row.description ?? ""),
  ]);
  return formatTable(
    ["device", noun, ...fields.headings, "labels", rows.some((row) => row.description) ? "description" : ""],
    cells,
  );
}

/** The result stands without them, so a query that is refused leaves them out. */
async function readExtras(
  fleet: Fleet,
  selector: string,
  condition: WhereOptions,
  found: DiscoverResult,
): Promise<Extras> {
  const ids = [...new Set(found.results.map(({ device_id }) => device_id))];
  // In a query, these two names would not mean the fields of the status.
  const fields = (await fieldsIn(condition)).map((field) => field.replace(/^(online|last_seen)\b/, "status.$1"));
  try {
    const [values, offline] = await Promise.all([
      readFields(fleet, ids, fields),
      countOffline(fleet, selector, condition),
    ]);
    return { values, offline };
  } catch (error) {
    if (error instanceof FleetError) return {};
    throw error;
  }
}

function describe(found: DiscoverResult, extras: Extras, { includeOffline }: Flags): string {
  const offline = extras.offline
    ? ` ${counted(extras.offline, "matching device is", "matching devices are")} offline${includeOffline ? "" : ", and listed only with --include-offline"}.`
    : "";
  if (found.matched === 0) {
    const hint = found.hint ?? '"fleetcall discover-labels" lists the labels in use.';
    return safeText(`Nothing matches. ${hint}${hint.includes("offline") ? "" : offline}`);
  }
  const noun = found.scope === "device_only" ? "device" : found.scope.includes("function") ? "function" : "event";
  const errors = found.predicate_errors
    ? safeText(` --${found.hint ?? `where could not be evaluated on ${counted(found.predicate_errors, "device")}.`}`)
    : "";
  return paragraphs(
    found.returned > 0 &&
      (found.scope === "device_only"
        ? deviceTable(found.results, extras)
        : capabilityTable(found.results, noun, extras)),
    `${counted(found.matched, noun)}${describePage(found)}.${offline}${errors}`,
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
      const condition = await whereOptions(flags);
      const found = await fleet.discover(selector, {
        ...condition,
        includeOffline,
        includeSchemas,
        includeStatus,
        offset,
        limit,
      });
      if (found.matched === 0) process.exitCode = EXIT.nothing;
      const extras = wantsJson(flags) ? {} : await readExtras(fleet, selector, condition, found);
      printResult(flags, found, () => describe(found, extras, flags));
    }),
  );
}
