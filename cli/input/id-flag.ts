import type { Option } from "commander";
import { checkDeviceId } from "../../core/declaration.ts";
import { valueFlag } from "./flags.ts";

export function idFlag(): Option {
  const description = "the id of the file's one device (default: the file's, else the joined name)";
  return valueFlag("--id <ID>", description, (id) => (checkDeviceId(id), id));
}
