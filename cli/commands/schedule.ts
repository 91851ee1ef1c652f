import type { Command } from "commander";
import type { Schedule } from "../../client/index.ts";
import { parseInstant } from "../../core/instant.ts";
import { parseDuration } from "../../core/duration.ts";
import { addOperationFlags, type OperationFlags, operationOptions, reasonFlag } from "../input/call-flags.ts";
import { countFlag, usageError, valueFlag } from "../input/flags.ts";
import { pairsArgument, readParams, withPairs } from "../input/params.ts";
import { describeCounts } from "../output/outcomes.ts";
import { printNote, printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import { brief, describeSecond, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type CreateFlags = SessionFlags &
  OperationFlags &
  Partial<
    Record<"every" | "count", number> &
      Record<"cron" | "timeZone" | "after" | "untilWhere", string> &
      Record<"startAt" | "until", Date>
  >;

const NOT_FOR_SCHEDULES = ["--fire-at", "--dry-run", "--ignore-offline", "--among", "--among-where"];

function table(schedules: Schedule[]): string {
  const rows = schedules.map((each) => [
    each.schedule_id,
    each.caller,
    brief(each.selector),
    each.cron ? `${each.cron} (${each.time_zone})` : `every ${each.every} s`,
    each.end_reason ? `ended: ${each.end_reason}` : each.state,
    each.next_at ? describeSecond(each.next_at) : "",
    each.runs,
    each.skipped,
    each.refused,
  ]);
  return formatTable(["id", "by", "selector", "when", "state", "next", "runs", "skipped", "refused"], rows);
}

function describe(schedule: Schedule): string {
  const runs = schedule.recent.map(({ correlation_id, due_at, counts }) => [
    correlation_id,
    describeSecond(due_at),
    describeCounts(counts),
  ]);
  return paragraphs(
    table([schedule]),
    runs.length > 0 && formatTable(["operation", "due", "outcomes"], runs),
    schedule.last_error && safeText(`The last tick: ${schedule.last_error.message}`),
  );
}

function registerCreate(parent: Command): void {
  const command = parent
    .command("create")
    .description("start an operation again and again")
    .argument("<SELECTOR>", "such as 'device(category:sensor).function(read)'")
    .addArgument(pairsArgument())
    .addOption(valueFlag("--every <T>", "the interval", parseDuration).conflicts("cron"))
    .addOption(valueFlag("--cron <PATTERN>", "such as '30 2 * * *'"))
    .addOption(valueFlag("--time-zone <ZONE>", "for --cron, such as Europe/Berlin (default: UTC)"))
    .addOption(valueFlag("--start-at <TIME>", "no tick comes before this", parseInstant))
    .addOption(valueFlag("--after <ID>", "start once that schedule has run its course"))
    .addOption(valueFlag("--until <TIME>", "no tick comes after this", parseInstant))
    .addOption(countFlag("--count <N>", "end after so many operations", 1))
    .addOption(valueFlag("--until-where <E>", "end once this holds for an operation, such as 'failed == 0'"));
  for (const option of addOperationFlags(command).options) option.hideHelp(NOT_FOR_SCHEDULES.includes(option.long!));
  addSessionFlags(command).action((selector: string, pairs: string[], flags: CreateFlags) => {
    const { every: everyMs, cron, timeZone, startAt, after, until, count, untilWhere } = flags;
    if (everyMs === undefined && cron === undefined) throw usageError("Give --every or --cron.");
    return runSession("other", flags, async ({ fleet }) => {
      const options = {
        ...(await operationOptions(fleet, flags)),
        everyMs,
        cron,
        timeZone,
        startAt,
        after,
        until,
        count,
        untilWhere,
      };
      const schedule = await fleet.schedules.create(
        selector,
        await readParams(fleet, selector, withPairs(flags, pairs, selector)),
        options,
      );
      printResult(flags, schedule, describe);
      if (schedule.warning) printNote(schedule.warning);
    });
  });
}

export function register(program: Command): void {
  const parent = program.command("schedule").description("create, list, show or cancel operations on a timer");
  registerCreate(parent);

  const list = parent
    .command("list")
    .description("list the schedules, newest first")
    .option("--include-ended", "also those that have ended");
  addSessionFlags(list).action((flags: SessionFlags & { includeEnded?: boolean }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(flags, await fleet.schedules.list({ includeEnded: flags.includeEnded }), ({ schedules }) =>
        schedules.length > 0 ? table(schedules) : 'There are no schedules. "fleetcall schedule create" makes one.',
      ),
    ),
  );

  addSessionFlags(parent.command("show <ID>").description("show a schedule and its latest operations")).action(
    (id: string, flags: SessionFlags) =>
      runSession("other", flags, async ({ fleet }) => printResult(flags, await fleet.schedules.get(id), describe)),
  );

  const cancel = parent
    .command("cancel <ID>")
    .description("end a schedule; its running operation goes on")
    .addOption(reasonFlag());
  addSessionFlags(cancel).action((id: string, flags: SessionFlags & { llmReasoning?: string }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(flags, await fleet.schedules.cancel(id, { llmReasoning: flags.llmReasoning }), describe),
    ),
  );
}
