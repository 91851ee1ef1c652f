import type { Command } from "commander";
import type { OperationSummary } from "../../client/index.ts";
import { countFlag } from "../input/flags.ts";
import { describeCounts } from "../output/outcomes.ts";
import { printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { brief, describeSecond } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

function describe({ operations }: { operations: OperationSummary[] }): string {
  if (operations.length === 0) return 'No operations are stored. "fleetcall broadcast" starts one.';
  const rows = operations.map(({ correlation_id, created_at, caller, selector, counts, offline }) => [
    correlation_id,
    describeSecond(created_at),
    caller,
    brief(selector),
    describeCounts(counts) + (offline > 0 ? `, ${offline} offline` : ""),
  ]);
  return formatTable(["id", "started", "by", "selector", "outcomes"], rows);
}

export function register(program: Command): void {
  const command = program
    .command("operations")
    .description("list the latest operations, newest first")
    .addOption(countFlag("--limit <N>", "how many (default: 20, at most 200)", 1));
  addSessionFlags(command).action((flags: SessionFlags & { limit?: number }) =>
    runSession("operations", flags, async ({ fleet }) =>
      printResult(flags, await fleet.operations({ limit: flags.limit }), describe),
    ),
  );
}
