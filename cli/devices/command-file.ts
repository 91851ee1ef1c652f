import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import { messageOf, quote } from "../../core/errors.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { commandDevice } from "../../edge-agent/drivers/commands/device.ts";
import { COMMAND_DEVICE, isTextPlace } from "../../edge-agent/drivers/commands/file.ts";
import { validatorFor } from "../../edge-agent/schema/validator.ts";
import { nameFrom } from "../input/names.ts";
import { printNote } from "../output/print.ts";
import { readDataFile } from "./data-file.ts";

/** Reads a YAML or JSON file that describes a device made of commands. Every mistake is reported with its line. */
export async function readCommandFile(path: string): Promise<DeviceDefinition> {
  const file = await readDataFile(path, isTextPlace);
  if (Array.isArray(file.value))
    throw file.mistakeAt([], 'This is a list. For a list of devices, use "fleetcall simulate --fleet FILE".');
  const { data, error } = COMMAND_DEVICE.safeParse(file.value);
  if (error) {
    // A misspelt key also makes its true name missing, which says less.
    const issue = error.issues.find(({ code }) => code === "unrecognized_keys") ?? error.issues[0]!;
    const stray = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
    const what = stray.length > 0 ? `${quote(stray[0]!)} is unknown` : issue.path.join(".") || "The file";
    throw file.mistakeAt([...issue.path, ...stray], `${what}: ${issue.message.replace(/\.$/, "")}.`);
  }
  const schemas = [
    ...Object.entries(data.functions).map(([name, { params }]) => [params, "functions", name, "params"] as const),
    ...Object.entries(data.events).map(([name, { payload }]) => [payload, "events", name, "payload"] as const),
  ];
  for (const [schema, ...at] of schemas) {
    if (schema && !("properties" in schema || "type" in schema || "$ref" in schema)) {
      throw file.mistakeAt(at, `${at.join(".")}: expected a JSON Schema, with its fields under "properties".`);
    }
    await validatorFor(schema, "input", quote(at[1])).catch((cause: unknown) => {
      throw file.mistakeAt(at, messageOf(cause));
    });
  }
  return commandDevice({ ...data, id: data.id ?? nameFrom(hostname()) ?? "host" }, dirname(resolve(path)), printNote);
}
