import { FleetError } from "../../core/errors.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";

/** What names the one device of a file. */
export interface Naming {
  /** Comes before the file's own id. */
  id?: string;
  /** For a file that gives none. */
  defaultId?: string;
}

/** The definitions that a module exports, which are not checked yet, under the id that was asked for. */
export function named(path: string, definitions: DeviceDefinition[], { id, defaultId }: Naming): DeviceDefinition[] {
  const [only, ...others] = definitions;
  if (id !== undefined && others.length > 0)
    throw new FleetError("invalid_argument", `--id names one device, and ${path} exports ${definitions.length}.`);
  if (others.length > 0 || typeof only !== "object" || !only) return definitions;
  const chosen = id ?? only.id ?? defaultId;
  return chosen === only.id ? definitions : [{ ...only, id: chosen }];
}
