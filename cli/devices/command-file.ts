import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import type { JsonValue } from "../../core/json.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { commandDevice } from "../../edge-agent/drivers/commands/device.ts";
import { COMMAND_DEVICE, isTextPlace } from "../../edge-agent/drivers/commands/file.ts";
import { nameFrom } from "../input/names.ts";
import { printNote } from "../output/print.ts";
import { printWarning, readDataFile } from "./data-file.ts";
import { checkSchemaAt, shapedAs } from "./file-checks.ts";
import { asIdentity, asParams, asSchema, asText, type Reader } from "./literals.ts";

function readerFor(keys: readonly string[]): Reader | undefined {
  if (isTextPlace(keys)) return asText;
  if (keys[0] === "identity") return asIdentity;
  // A command gets text in any case, so the type of its param needs no warning.
  if (keys[2] === "params") return (part) => asParams(part, () => {});
  return keys[2] === "payload" ? asSchema : undefined;
}

/** Reads a YAML or JSON file that describes a device made of commands. Every mistake is reported with its line. */
export async function readCommandFile(path: string, warn = printWarning): Promise<DeviceDefinition> {
  const file = await readDataFile(path, readerFor, warn);
  if (Array.isArray(file.value))
    throw file.mistakeAt([], 'This is a list. For a list of devices, use "fleetcall simulate --fleet FILE".');
  const data = shapedAs(COMMAND_DEVICE, file);
  for (const [name, { params }] of Object.entries(data.functions))
    await checkSchemaAt(file, ["functions", name, "params"], params);
  for (const [name, { payload }] of Object.entries(data.events))
    await checkSchemaAt(file, ["events", name, "payload"], payload);
  const id = data.id ?? nameFrom(hostname()) ?? "host";
  const writtenParams = (name: string): JsonValue => file.writtenAt(["functions", name, "params"]) as JsonValue;
  return commandDevice({ ...data, id, writtenParams }, dirname(resolve(path)), printNote);
}
