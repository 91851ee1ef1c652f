import { messageOf, quote } from "../../core/errors.ts";
import { isJsonObject } from "../../core/json.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { declaredDevices, FLEET_ENTRY, type FleetEntry } from "../../edge-agent/drivers/simulated/declared-fleet.ts";
import { profileOf } from "../../edge-agent/profile.ts";
import { type DataFile, type DataPath, readDataFile } from "./data-file.ts";
import { warnOfLabels } from "./label-checks.ts";
import { asIdentity, asParams, asSchema, asStatus, asTextOrNull, type Reader } from "./literals.ts";
import { checkSchemaAt } from "./schema-checks.ts";
import { printWarning } from "./warnings.ts";

const READERS = new Map<string | undefined, Reader>([
  ...["id", "name", "description", "labels"].map((key) => [key, asTextOrNull] as const),
  ["identity", asIdentity],
  ["status", asStatus],
  ["parameters", asParams],
  ["payload_schema", asSchema],
]);

/** The first thing that is wrong with the shape of an entry. */
function flawOf(entry: unknown): { path: DataPath; problem: string } | undefined {
  const issues = FLEET_ENTRY.safeParse(entry).error?.issues ?? [];
  // A misspelt key also makes the right one missing, and is the better thing to be told.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  if (!issue) return undefined;
  const unknown = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
  const path = [...issue.path, ...unknown];
  const steps = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`)).join("");
  const where =
    path.length === 0 ? "It is not a device" : `${quote(steps.slice(1))} is ${unknown[0] ? "unknown" : "wrong"}`;
  return { path, problem: `${where}: ${issue.message}.` };
}

async function checkMembers(file: DataFile, at: DataPath, { functions, events }: FleetEntry): Promise<void> {
  for (const [index, { name, labels, parameters }] of (functions ?? []).entries()) {
    warnOfLabels(file, [...at, "functions", index], "function", labels, name);
    await checkSchemaAt(file, [...at, "functions", index, "parameters"], parameters, `the function ${quote(name)}`);
  }
  for (const [index, { name, labels, payload_schema: schema }] of (events ?? []).entries()) {
    warnOfLabels(file, [...at, "events", index], "event", labels);
    await checkSchemaAt(file, [...at, "events", index, "payload_schema"], schema, `the event ${quote(name)}`);
  }
}

/** The devices of a fleet file. Every entry is checked here, so that a mistake starts no device. */
export async function readFleetFile(path: string, warn = printWarning): Promise<DeviceDefinition[]> {
  const file = await readDataFile(path, (keys) => READERS.get(keys.at(-1)), warn);
  const [root, entries] = isJsonObject(file.value) ? [["fleet"], file.value.fleet] : [[], file.value];
  if (!Array.isArray(entries) || entries.length === 0) {
    const example = '[{"id": "cam-1"}], alone or under the key "fleet"';
    throw file.mistakeAt(root, `Expected a list of one or more devices, such as ${example}.`);
  }

  const define = declaredDevices();
  const numbers = new Map<string, number>();
  const definitions: DeviceDefinition[] = [];
  // Devices that declare the same share one object, which is checked once.
  const checked = new Set<unknown>();
  for (const [at, entry] of entries.entries()) {
    const refuse = (within: DataPath, problem: string): never => {
      const id = isJsonObject(entry) && typeof entry.id === "string" ? ` (${quote(entry.id)})` : "";
      throw file.mistakeAt([...root, at, ...within], `Entry ${at + 1}${id}: ${problem}`);
    };
    const flaw = flawOf(entry);
    if (flaw) refuse(flaw.path, flaw.problem);
    const definition = define(entry as FleetEntry);
    const twin = numbers.get(definition.id);
    if (twin) refuse(["id"], `Entry ${twin} has the same id. Give each device its own.`);
    numbers.set(definition.id, at + 1);
    warnOfLabels(file, [...root, at], "device", definition.labels);
    if (checked.size < checked.add(definition.functions).add(definition.events).size)
      await checkMembers(file, [...root, at], entry as FleetEntry);
    await profileOf(definition).catch((error: unknown) => refuse([], messageOf(error)));
    definitions.push(definition);
  }
  return definitions;
}
