import type { Command } from "commander";
import type { Fleet, JsonValue, QueryOptions, QueryResult } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { isCorrelationId, LAST, prefixIn } from "../../core/operation/ids.ts";
import { withReadableTimes } from "../../core/query/cells.ts";
import { csvLine } from "../../core/query/csv.ts";
import { readSource } from "../../core/query/sources.ts";
import { countOffline, fieldsIn } from "../fleet/where-fields.ts";
import { addWhereFlags, whereOptions, type WhereFlags } from "../input/call-flags.ts";
import { countFlag, listFlag, valueFlag } from "../input/flags.ts";
import { idToRead } from "../input/operation-id.ts";
import { EXIT } from "../output/exit.ts";
import { quotedLines, splitResult } from "../output/lines.ts";
import { printLine, printNote, printResult, stdoutDrained, wantsJson } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { counted, safeLines, safeText } from "../output/text.ts";
import { describeValue, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type Flags = SessionFlags &
  WhereFlags &
  Pick<QueryOptions, "of" | "select" | "groupBy" | "orderBy" | "since" | "until" | "offset" | "limit">;

const LARGEST_PAGE = 1000;

const EXAMPLES = `
Examples:
  fleetcall query devices 'device(type:pump)' --select device_id \\
    --select status.hours --order-by 'status.hours desc' --limit 3
  fleetcall query results --of last --group-by labels.line \\
    --select 'labels.line, count(), avg(result.bar)'
  fleetcall query events --since 1h --group-by device_id --group-by event \\
    --order-by 'count() desc'
  fleetcall query calls 'device(lamp-7).function(dim)' --limit 1`;

function tableOf(result: QueryResult): string {
  const rows = withReadableTimes(result).map((values) => {
    const parts = values.map(splitResult);
    const below = parts.flatMap(({ texts }, at) =>
      texts.map(
        ({ name, text }) => `  ${safeText(result.columns[at]!)}${name ? `.${name}` : ""}:\n${quotedLines(text)}`,
      ),
    );
    return { cells: parts.map(({ rest }) => (rest === undefined ? "" : describeValue(rest))), below: below.join("\n") };
  });
  return formatTable(result.columns, rows);
}

/** Without `--select`, the fields that `--where` read become columns too, after the first. */
async function queryForTable(fleet: Fleet, options: QueryOptions): Promise<QueryResult> {
  const used = options.select || options.groupBy ? [] : await fieldsIn(options);
  const usual = used.length > 0 ? readSource(options.from).columns : [];
  const fields = used.filter((field) => !usual.includes(field));
  if (fields.length === 0) return fleet.query(options);
  const wider = await fleet.query({ ...options, select: ["*", ...fields] }).catch((error: unknown) => {
    if (!(error instanceof FleetError) || error.code === "connection_error") throw error;
  });
  // A row that lacks an added column must not count as skipped, or change the exit code.
  const plain = wider?.skipped === 0 ? wider : await fleet.query(options);
  if (!wider) return plain;
  const added = fields.map((_, at) => usual.length + at).filter((at) => wider.rows.some((row) => row[at] !== null));
  const order = [...usual.keys()].toSpliced(1, 0, ...added);
  const arranged = <Item>(items: Item[]): Item[] => order.map((at) => items[at]!);
  const { columns, rows, next_offset, time_columns } = wider;
  return { ...plain, columns: arranged(columns), rows: rows.map(arranged), next_offset, time_columns };
}

/** What the answer covers, and what it does not. `offlineRows` counts the offline devices that passed `--where`. */
function describeCoverage(result: QueryResult, offlineRows?: number): string {
  const { matched, groups, skipped, offline, unanswered, next_offset, sample_error, warnings = [], hint } = result;
  const [among, inAll] = offlineRows === undefined ? ["", ""] : [` (${offlineRows} offline)`, " in all"];
  const counts = [
    `${counted(matched, "row")} matched${among}${groups === undefined ? "" : `, in ${counted(groups, "group")}`}`,
    skipped > 0 && counted(skipped, "skipped", "skipped"),
    offline > 0 && counted(offline, "offline device") + inAll,
    unanswered > 0 && counted(unanswered, "unanswered", "unanswered"),
  ];
  const next = next_offset === null ? "" : ` Next page: --offset ${next_offset}`;
  return [
    `${counts.filter(Boolean).join("; ")}.${next}`,
    hint ?? (sample_error && `Skipped ${sample_error}`),
    ...warnings,
  ]
    .flatMap((line) => (line ? safeText(line) : []))
    .join("\n");
}

const dateOf = (seconds: number | undefined): Date | undefined =>
  seconds === undefined ? undefined : new Date(Math.round(seconds * 1000));

/** A file is of little use in pieces, so this reads every page, up to `--limit` rows. */
async function printCsv(fleet: Fleet, options: QueryOptions): Promise<QueryResult> {
  let left = options.limit ?? Infinity;
  // New rows would move the later pages, so all of them read the period of the first.
  const until = options.until ?? (readSource(options.from).hasPeriod ? "now" : undefined);
  let page = await fleet.query({ ...options, until, limit: Math.min(left, LARGEST_PAGE) });
  const period = { since: dateOf(page.since), until: dateOf(page.until) };
  const line = (cells: JsonValue[]): string => (process.stdout.isTTY ? safeLines(csvLine(cells)) : csvLine(cells));
  printLine(line(page.columns));
  for (;;) {
    for (const row of withReadableTimes(page)) printLine(line(row));
    await stdoutDrained();
    left -= page.rows.length;
    if (page.next_offset === null || left === 0) return page;
    page = await fleet.query({ ...options, ...period, offset: page.next_offset, limit: Math.min(left, LARGEST_PAGE) });
  }
}

/** The refusal has the code that any other text gets which is not a selector. */
function refuseOperationId(from: string, selector = ""): void {
  const isId = isCorrelationId(selector) || selector === LAST || prefixIn(selector) !== undefined;
  if (!isId || !/^results?$/i.test(from)) return;
  const message = `"${selector}" is not a selector. To name an operation, write --of ${selector}`;
  throw new FleetError("selector_parse_error", message, { position: 0 });
}

export function register(program: Command): void {
  const command = program
    .command("query")
    .description("filter, group and sort devices, results, events or past calls")
    .argument("<SOURCE>", "devices, results, events or calls")
    .argument("[SELECTOR]", "such as 'device(type:pump)' (default: everything)")
    .addOption(valueFlag("--of <ID>", "for results: an operation's correlation id, the start of it, or last"));
  addWhereFlags(command, "only rows for which this holds, such as 'status.battery < 20'")
    .addOption(listFlag("--select <E>", "a column, such as 'avg(status.battery) as mean'; repeat it for more"))
    .addOption(listFlag("--group-by <E>", "one row for each value of this; repeat it for more"))
    .addOption(listFlag("--order-by <E>", "sort by this, such as 'count() desc'; repeat it for more"))
    .addOption(valueFlag("--since <T>", "for events and calls: such as 2h, today, 2030-01-31 or RFC 3339"))
    .addOption(valueFlag("--until <T>", "the end of that period"))
    .addOption(countFlag("--offset <N>", "skip this many rows"))
    .addOption(countFlag("--limit <N>", "rows a page (default: 100, at most 1000; with --csv, all)", 1))
    .addOption(command.createOption("--csv", "print every page as CSV").conflicts("json"))
    .addHelpText("after", EXAMPLES);
  addSessionFlags(command).action((from: QueryOptions["from"], selector: string | undefined, flags: Flags) =>
    runSession("query", flags, async ({ fleet }) => {
      if (!flags.of) refuseOperationId(from, selector);
      const of = flags.of && (await idToRead(fleet, flags.of));
      const { select, groupBy, orderBy, since, until, offset, limit } = flags;
      const asked = { from, selector, of, select, groupBy, orderBy, since, until, offset, limit };
      const options = { ...asked, ...(await whereOptions(flags)) };
      const result = await (flags.csv
        ? printCsv(fleet, options)
        : wantsJson(flags)
          ? fleet.query(options)
          : queryForTable(fleet, options));
      if (result.matched === 0 || result.hint) process.exitCode = EXIT.nothing;
      if (flags.csv) return printNote(describeCoverage(result));
      const isNarrowed = !wantsJson(flags) && flags.where && result.offline > 0 && readSource(from).name === "devices";
      const offlineRows = isNarrowed ? await countOffline(fleet, selector, options) : undefined;
      printResult(flags, result, () =>
        paragraphs(result.rows.length > 0 && tableOf(result), describeCoverage(result, offlineRows)),
      );
    }),
  );
}
