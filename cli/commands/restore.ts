import { resolve } from "node:path";
import type { Command } from "commander";
import { requireLocal } from "../contexts/selection.ts";
import { addOutputFlags, localContextFlag, type OutputFlags } from "../input/flags.ts";
import { addNatsFlags, applyNatsFlags, type NatsFlags } from "../input/nats-flag.ts";
import { type BackupSummary, restoreLocally, runStorageJob } from "../local/storage-job.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";

function describe({ created_at, replaced_data }: BackupSummary): string {
  const kept = replaced_data ? ` The data that was there is now in ${safeText(replaced_data)}.` : "";
  return `Restored the backup of ${new Date(created_at * 1000).toISOString()}.${kept} Start the system again.`;
}

export function register(program: Command): void {
  const command = program
    .command("restore")
    .description("bring back a backup, while the system is stopped")
    .argument("<FILE>", 'what "fleetcall backup" wrote');
  addNatsFlags(command).addOption(localContextFlag());
  addOutputFlags(command).action(async (file: string, flags: NatsFlags & OutputFlags) => {
    const args = ["restore", resolve(file)];
    const natsUrl = applyNatsFlags(flags);
    if (natsUrl === undefined) requireLocal("restore", " For a cluster, give --nats-url.");
    printResult(flags, await (natsUrl === undefined ? restoreLocally(args) : runStorageJob(natsUrl, args)), describe);
  });
}
