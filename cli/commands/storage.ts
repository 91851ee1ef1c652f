import { Argument, type Command } from "commander";
import type { StorageUsage, TrimmedName, TrimResult } from "../../client/index.ts";
import { parseDuration } from "../../core/duration.ts";
import { formatSize } from "../../core/size.ts";
import { valueFlag } from "../input/flags.ts";
import { tenantFlag } from "../input/permission-flags.ts";
import { printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

const KINDS: TrimmedName[] = ["operations", "events", "messages", "audit"];
const UNIT_SECONDS = { d: 86_400, h: 3600, m: 60 };

function describeKeep(seconds: number | null): string {
  if (seconds === null) return "";
  const [unit, size] = Object.entries(UNIT_SECONDS).find(([, each]) => seconds % each === 0) ?? ["s", 1];
  return `${seconds / size}${unit}`;
}

function describe({ installation_id, epoch, size_bytes, streams, disk_shortfall_bytes }: StorageUsage): string {
  const rows = streams.map(({ name, bytes, budget_bytes, keep, drops_oldest }) => [
    name,
    formatSize(bytes),
    formatSize(budget_bytes),
    `${Math.round((100 * bytes) / budget_bytes)}%`,
    describeKeep(keep),
    drops_oldest ? "drops the oldest" : "refuses writes",
  ]);
  return paragraphs(
    `Installation ${installation_id}, epoch ${epoch}, size ${formatSize(size_bytes)}.`,
    formatTable(["data", "size", "budget", "used", "kept for", "when full"], rows),
    disk_shortfall_bytes > 0 &&
      `The disk is full: writes are refused until ${formatSize(disk_shortfall_bytes)} more is free.`,
  );
}

function describeTrim({ name, freed_bytes, unfinished }: TrimResult): string {
  const done = freed_bytes > 0 ? `Freed ${formatSize(freed_bytes)} of ${name}.` : "Nothing was deleted.";
  if (unfinished)
    return `${done} ${unfinished} has not finished, so it and later operations were kept. To delete them, cancel it first.`;
  return freed_bytes > 0 ? done : `${done} None is that old: try a shorter --older-than.`;
}

export function register(program: Command): void {
  const storage = program.command("storage").description("show how full storage is, or delete old data");

  const show = storage
    .command("show", { isDefault: true })
    .description("show what each kind of data takes (the default)");
  addSessionFlags(show).action((flags: SessionFlags) =>
    runSession("other", flags, async ({ fleet }) => printResult(flags, await fleet.storage.usage(), describe)),
  );

  const trim = storage
    .command("trim")
    .description("delete a tenant's oldest data of one kind, for good")
    .addArgument(new Argument("<KIND>").choices(KINDS))
    .addOption(
      valueFlag(
        "--older-than <T>",
        "how old it must be, such as 2h or 7d; 0 deletes all of it",
        parseDuration,
      ).makeOptionMandatory(),
    )
    .addOption(tenantFlag());
  addSessionFlags(trim).action((kind: TrimmedName, flags: SessionFlags & { olderThan: number; tenant?: string }) =>
    runSession("other", flags, async ({ fleet }) => {
      const trimmed = await fleet.storage.trim(kind, { olderThanMs: flags.olderThan, tenant: flags.tenant });
      printResult(flags, trimmed, describeTrim);
    }),
  );
}
