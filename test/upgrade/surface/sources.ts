import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Build } from "../builds.ts";

/** Every match of a pattern in the sources of some layers, without their tests. */
export function textsIn({ folder }: Build, layers: string[], pattern: RegExp): string[] {
  return layers.flatMap((layer) =>
    readdirSync(join(folder, layer), { recursive: true, encoding: "utf8" })
      .filter((file) => /(?<!\.test)\.ts$/.test(file))
      .flatMap((file) => readFileSync(join(folder, layer, file), "utf8").match(pattern) ?? []),
  );
}
