// The benchmark. docs/performance.md has its options and its method.
import { existsSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "../../core/errors.ts";
import { PARTS } from "./parts.ts";
import { mergeResults, readResults, type Results, runsOf, saveResults } from "./results.ts";
import type { Samples } from "./samples.ts";
import { tableOf } from "./table.ts";
import { startWorker } from "./worker.ts";
import type { Part } from "./workers/part.ts";
import { FULL, type Plan, TINY, TRANSPORTS } from "./workload.ts";

/** The figures of `--tiny` mean nothing, so its parts share this process and run side by side. */
const TINY_PARTS_AT_ONCE = 3;

function readOptions() {
  const { values: flags } = parseArgs({
    options: {
      tiny: { type: "boolean" },
      only: { type: "string" },
      runs: { type: "string" },
      save: { type: "string" },
      from: { type: "string", multiple: true },
      transport: { type: "string" },
      websocket: { type: "boolean" },
      profile: { type: "string" },
      install: { type: "boolean" },
      // scripts/bench.js acts on this one.
      package: { type: "string" },
    },
  });
  const chosen = flags.only?.split(",") ?? Object.keys(PARTS);
  const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
  if (unknown !== undefined)
    throw new Error(`There is no part "${unknown}". Choose from ${Object.keys(PARTS).join(", ")}.`);
  const runs = Number(flags.runs ?? (flags.tiny ? 1 : 3));
  if (!Number.isInteger(runs) || runs < 1) throw new Error("--runs takes a whole number, 1 or more.");
  const transport = TRANSPORTS.find((name) => name === (flags.transport ?? (flags.websocket ? "websocket" : "auto")));
  if (!transport) throw new Error(`--transport takes one of ${TRANSPORTS.join(", ")}.`);
  const plan: Plan = { ...(flags.tiny ? TINY : FULL), transport };
  return { ...flags, chosen: [...new Set(chosen)], runs, plan };
}

async function inOwnProcess(name: string, plan: Plan, install: boolean): Promise<Samples> {
  const worker = await startWorker<Part>("part");
  try {
    return await worker.call("measure", name, plan, install);
  } finally {
    await worker.stop();
  }
}

/** A part that fails has no samples in that run, and the others go on. */
function failed(name: string, error: unknown): Samples {
  console.error(`The part ${name} failed.`, error);
  process.exitCode = 1;
  return {};
}

async function measure({
  chosen,
  runs,
  plan,
  save,
  profile,
  tiny,
  install,
}: ReturnType<typeof readOptions>): Promise<Results> {
  if (profile) {
    process.env.BENCH_PROFILES = resolve(profile);
    process.env.NODE_OPTIONS = `--import=${new URL("./profiler.js", import.meta.url)}`;
  }
  const memory = `${Math.round(totalmem() / 2 ** 30)} GB`;
  const machine = `${cpus().length} × ${cpus()[0].model}, ${memory}, Node.js ${process.versions.node}`;
  const results: Results = { machine, plan, parts: {} };
  const keep = () => save && saveResults(save, existsSync(save) ? mergeResults(readResults(save), results) : results);
  // A file that cannot take the samples should fail now, and not after the first part.
  keep();
  for (let run = 1; run <= runs; run++) {
    const left = [...chosen];
    const measureNext = async () => {
      for (let name; (name = left.shift());) {
        console.error(`Measuring ${name}, run ${run} of ${runs}…`);
        const startMs = performance.now();
        const measuring = tiny ? PARTS[name](plan, !!install) : inOwnProcess(name, plan, !!install);
        const samples = await measuring.catch((error) => failed(name, error));
        console.error(`The part ${name} took ${((performance.now() - startMs) / 1000).toFixed(1)} s.`);
        if (Object.keys(samples).length > 0) (results.parts[name] ??= []).push(samples);
        keep();
      }
    };
    await Promise.all(Array.from({ length: tiny ? TINY_PARTS_AT_ONCE : 1 }, measureNext));
  }
  return results;
}

try {
  const options = readOptions();
  const results = options.from?.map(readResults).reduce(mergeResults) ?? (await measure(options));
  console.log(`${results.machine}, transport ${results.plan.transport}\n`);
  console.log(tableOf(results.plan, runsOf(results)));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 2;
}
