import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import type { JsonValue } from "../../core/json.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { commandDevice } from "../../edge-agent/drivers/commands/device.ts";
import { COMMAND_DEVICE, type CommandDevice, isTextPlace } from "../../edge-agent/drivers/commands/file.ts";
import { nameFrom } from "../input/names.ts";
import { printNote } from "../output/print.ts";
import { readDataFile } from "./data-file.ts";
import { checkMember, shapedAs } from "./file-checks.ts";
import { warnOfLabels } from "./label-checks.ts";
import { asIdentity, asParams, asSchema, asText, type Reader } from "./literals.ts";
import type { Naming } from "./naming.ts";
import { argumentProblemOf, startProblemOf } from "./program-checks.ts";
import { printWarning } from "./warnings.ts";

type Command = CommandDevice["functions" | "events"][string];

function readerFor(keys: readonly string[]): Reader | undefined {
  if (isTextPlace(keys)) return asText;
  if (keys[0] === "identity") return asIdentity;
  if (keys[2] === "params") return asParams;
  return keys[2] === "payload" ? asSchema : undefined;
}

/** Reads a YAML or JSON file that describes a device made of commands. Every mistake is reported with its line. */
export async function readCommandFile(
  path: string,
  naming: Naming = {},
  warn = printWarning,
): Promise<DeviceDefinition> {
  const file = await readDataFile(path, readerFor, warn);
  if (Array.isArray(file.value))
    throw file.mistakeAt([], 'This is a list. For a list of devices, use "fleetcall simulate --fleet FILE".');
  const data = shapedAs(COMMAND_DEVICE, file);
  const folder = dirname(resolve(path));
  warnOfLabels(file, [], "device", data.labels);
  for (const kind of ["function", "event"] as const) {
    for (const [name, entry] of Object.entries<Command>(data[`${kind}s`])) {
      await checkMember(file, [`${kind}s`, name], kind, entry);
      // The device's other commands are still of use, and the program may be installed later.
      const [key, problem] = startProblemOf(entry, folder) ?? [];
      if (problem) file.warnAt([`${kind}s`, name, key!], problem);
      const params = Object.keys(("params" in entry && entry.params?.properties) || {});
      for (const [at, argument] of entry.run.entries()) {
        const slip = argumentProblemOf(argument, params);
        if (slip) file.warnAt([`${kind}s`, name, "run", at], slip);
      }
    }
  }
  const [key, problem] = (data.status && startProblemOf(data.status, folder)) ?? [];
  if (problem) throw file.mistakeAt(["status", key!], problem);
  const id = naming.id ?? data.id ?? naming.defaultId ?? nameFrom(hostname()) ?? "host";
  const writtenParams = (name: string): JsonValue => file.writtenAt(["functions", name, "params"]) as JsonValue;
  return commandDevice({ ...data, id, writtenParams }, folder, printNote);
}
