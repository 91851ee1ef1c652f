// The raw samples, as `--save` writes them and `--from` reads them.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Samples } from "./samples.ts";
import type { Plan } from "./workload.ts";

export interface Results {
  machine: string;
  plan: Plan;
  /** For each part, the samples of each run. */
  parts: Record<string, Samples[]>;
}

export function readResults(file: string): Results {
  if (!existsSync(file)) throw new Error(`There is no file ${file}. Write one with --save.`);
  const results = JSON.parse(readFileSync(file, "utf8"));
  if (!results?.plan || !results.parts) throw new Error(`${file} was not written by --save.`);
  return results;
}

export function saveResults(file: string, results: Results): void {
  writeFileSync(`${file}.new`, `${JSON.stringify(results)}\n`);
  renameSync(`${file}.new`, file);
}

/** The later results replace the parts that they have. */
export function mergeResults(earlier: Results, later: Results): Results {
  if (earlier.machine !== later.machine || !isDeepStrictEqual(earlier.plan, later.plan)) {
    throw new Error("Samples from different machines, sizes or transports cannot share a file or a table.");
  }
  return { ...later, parts: { ...earlier.parts, ...later.parts } };
}

/** The samples of all parts, run by run. */
export function runsOf({ parts }: Results): Samples[] {
  const runs: Samples[] = [];
  for (const part of Object.values(parts)) part.forEach((samples, run) => (runs[run] = { ...runs[run], ...samples }));
  return runs;
}
