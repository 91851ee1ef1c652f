// The embedding model for the tests.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execFileSync } from "node:child_process";
import { cached } from "./tool-cache.js";

/** The folder that the built `fleetcall embeddings install` has filled. It runs again whenever its code changes. */
export function realInstallation() {
  const code = createHash("sha256");
  for (const file of ["install", "pins"]) code.update(readFileSync(`gateway/meaning/${file}.ts`));
  const home = cached(`the embedding model (${code.digest("hex").slice(0, 8)})`, (empty) =>
    execFileSync(process.execPath, ["dist/cli/main.js", "embeddings", "install"], {
      env: { ...process.env, FLEETCALL_HOME: empty },
    }),
  );
  return join(home, "embeddings");
}
