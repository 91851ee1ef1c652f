import { resolve } from "node:path";
import type { Command } from "commander";
import { requireLocal } from "../contexts/selection.ts";
import { addOutputFlags, localContextFlag, type OutputFlags } from "../input/flags.ts";
import { addNatsFlags, applyNatsFlags, type NatsFlags } from "../input/nats-flag.ts";
import { backUpLocally, runStorageJob } from "../local/storage-job.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";

export function register(program: Command): void {
  const command = program
    .command("backup")
    .description("save all stored data to a file, while the system runs or not")
    .argument("<FILE>", "where to write it")
    .option("--force", "replace the file if it exists");
  addNatsFlags(command).addOption(localContextFlag());
  addOutputFlags(command).action(async (file: string, flags: NatsFlags & OutputFlags & { force?: boolean }) => {
    const args = ["backup", resolve(file), ...(flags.force ? ["force"] : [])];
    const natsUrl = applyNatsFlags(flags);
    if (natsUrl === undefined) requireLocal("backup", " For a cluster, give --nats-url.");
    const summary = await (natsUrl === undefined ? backUpLocally(args) : runStorageJob(natsUrl, args));
    printResult(flags, summary, () => `Saved to ${safeText(summary.file)}.`);
  });
}
