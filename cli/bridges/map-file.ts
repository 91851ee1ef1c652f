import { isTextPlace, MAP_FILE, type MapEntry } from "../../gateway/bridges/mqtt/map/file.ts";
import { printWarning, readDataFile } from "../devices/data-file.ts";
import { checkSchemaAt, shapedAs } from "../devices/file-checks.ts";
import { asIdentity, asParams, asPayload, asText, Literal, type Reader } from "../devices/literals.ts";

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
  for (const [at, { functions, status }] of devices.entries()) {
    for (const [name, { params, confirm }] of Object.entries(functions)) {
      const place = ["devices", at, "functions", name];
      await checkSchemaAt(file, [...place, "params"], params);
      // These are compared with the device's own words.
      for (const [key, wanted] of Object.entries(confirm))
        if (typeof wanted === "number" && ["text", "boolean"].includes(status[key]!.type!))
          confirm[key] = file.writtenAt([...place, "confirm", key]);
    }
  }
  return devices;
}
