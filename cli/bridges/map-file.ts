import { isTextPlace, MAP_FILE, type MapEntry } from "../../gateway/bridges/mqtt/map/file.ts";
import { readDataFile } from "../devices/data-file.ts";
import { checkSchemaAt, shapedAs } from "../devices/file-checks.ts";

/** Every mistake is reported with its line. */
export async function readMapFile(path: string): Promise<MapEntry[]> {
  const file = await readDataFile(path, isTextPlace);
  const { devices } = shapedAs(MAP_FILE, file);
  for (const [at, { functions }] of devices.entries()) {
    for (const [name, { params }] of Object.entries(functions))
      await checkSchemaAt(file, ["devices", at, "functions", name, "params"], params);
  }
  return devices;
}
