import { isTextPlace, MAP_FILE, type MapEntry } from "../../gateway/bridges/mqtt/map/file.ts";
import { readDataFile } from "../devices/data-file.ts";
import { checkMember, shapedAs } from "../devices/file-checks.ts";
import { warnOfLabels } from "../devices/label-checks.ts";
import { asIdentity, asParams, asPayload, asText, Literal, type Reader } from "../devices/literals.ts";
import { printWarning } from "../devices/warnings.ts";

function readerFor(keys: readonly string[]): Reader | undefined {
  const [, section, , key] = keys;
  if (section === "identity") return asIdentity;
  if (key === "params") return asParams;
  if (key === "payload" || key === "set_payload")
    return (part, warn) => (part instanceof Literal ? part.source : asPayload(part, warn));
  return isTextPlace(keys) ? asText : undefined;
}

/** Every mistake is reported with its line. */
export async function readMapFile(path: string, warn = printWarning): Promise<MapEntry[]> {
  const file = await readDataFile(path, readerFor, warn);
  const { devices } = shapedAs(MAP_FILE, file);
  for (const [at, { labels, functions, status }] of devices.entries()) {
    warnOfLabels(file, ["devices", at], "device", labels);
    for (const [name, entry] of Object.entries(functions)) {
      const { confirm } = entry;
      const place = ["devices", at, "functions", name];
      await checkMember(file, place, "function", entry);
      // These are compared with the device's own words.
      for (const [key, wanted] of Object.entries(confirm))
        if (typeof wanted === "number" && ["text", "boolean"].includes(status[key]!.type!))
          confirm[key] = file.writtenAt([...place, "confirm", key]);
    }
  }
  return devices;
}
