import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { commandDevice } from "../../edge-agent/drivers/commands/device.ts";
import { COMMAND_DEVICE, isTextPlace } from "../../edge-agent/drivers/commands/file.ts";
import { nameFrom } from "../input/names.ts";
import { printNote } from "../output/print.ts";
import { readDataFile } from "./data-file.ts";
import { checkSchemaAt, shapedAs } from "./file-checks.ts";

/** Reads a YAML or JSON file that describes a device made of commands. Every mistake is reported with its line. */
export async function readCommandFile(path: string): Promise<DeviceDefinition> {
  const file = await readDataFile(path, isTextPlace);
  if (Array.isArray(file.value))
    throw file.mistakeAt([], 'This is a list. For a list of devices, use "fleetcall simulate --fleet FILE".');
  const data = shapedAs(COMMAND_DEVICE, file);
  for (const [name, { params }] of Object.entries(data.functions))
    await checkSchemaAt(file, ["functions", name, "params"], params);
  for (const [name, { payload }] of Object.entries(data.events))
    await checkSchemaAt(file, ["events", name, "payload"], payload);
  return commandDevice({ ...data, id: data.id ?? nameFrom(hostname()) ?? "host" }, dirname(resolve(path)), printNote);
}
