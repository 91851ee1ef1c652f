import type { Command } from "commander";
import type { AuditOptions, AuditRecord, Fleet } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { idToRead } from "../input/operation-id.ts";
import { tenantFlag } from "../input/permission-flags.ts";
import { parseSince, type Since } from "../input/since.ts";
import { describeCounts } from "../output/outcomes.ts";
import { printNote, printResult, stdoutDrained } from "../output/print.ts";
import { type Cell, formatLine } from "../output/table.ts";
import { counted } from "../output/text.ts";
import { describeBounds } from "../output/tokens.ts";
import { brief, describeSecond } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type Flags = SessionFlags & Omit<AuditOptions, "since"> & { refused?: boolean; since?: Since };

/** The actions whose subject says something that their selector does not. */
const SUBJECT_SHOWN = ["estop", "claim", "add_rule", "release_guard", "label_devices"];

function describe(record: AuditRecord): string {
  const { refused, selector, subject, targets, denied, permissions, address, times, llm_reasoning, missed_before } =
    record;
  const outcomes = describeCounts(record.counts ?? { denied });
  const cells: (Cell | undefined)[] = [
    { text: describeSecond(record.ts), colour: "dim" },
    record.caller ?? "(no token)",
    { text: record.action, colour: "cyan" },
    refused && { text: `refused: ${refused}${times ? ` (${times} times)` : ""}`, colour: "red" },
    selector && SUBJECT_SHOWN.includes(record.action) ? brief(subject ?? "") : undefined,
    brief(selector ?? subject ?? ""),
    record.where && `where ${brief(record.where)}`,
    targets && `${counted(targets, "target")}${outcomes && `, ${outcomes}`}`,
    permissions && `${permissions.role} ${describeBounds(permissions)}`.trim(),
    record.correlation_id,
    address && `from ${address}`,
    llm_reasoning && `"${brief(llm_reasoning)}"`,
    missed_before && { text: `(${missed_before} lost before it)`, colour: "yellow" },
  ];
  return formatLine(cells);
}

/** The log outlasts its operations, so a prefix that finds none is no error. */
async function operationMeant(fleet: Fleet, given: string, tenant: string | undefined): Promise<string> {
  if (tenant !== undefined) return given;
  return idToRead(fleet, given).catch((error: unknown) => {
    if (error instanceof FleetError && error.code === "not_found") return given;
    throw error;
  });
}

export function register(program: Command): void {
  const command = program
    .command("audit")
    .description("show who did what and why, oldest first")
    .option("-f, --follow", "go on with new records")
    .addOption(valueFlag("--caller <NAME>", "only this token's"))
    .addOption(valueFlag("--action <ACTION>", "only this action, such as broadcast or create_token"))
    .addOption(valueFlag("--correlation-id <ID>", "only about this operation"))
    .option("--refused", "only refusals")
    .addOption(valueFlag("--since <CURSOR|T>", "start after a cursor, at a time, or this long ago", parseSince))
    .addOption(countFlag("--limit <N>", "only the latest so many (default: 100, or all after --since)", 1, 10_000))
    .addOption(tenantFlag());
  addSessionFlags(command).action((flags: Flags) =>
    runSession("other", flags, async ({ fleet }) => {
      const { tenant, caller, action, refused: refusedOnly, since, limit, follow } = flags;
      const correlationId = flags.correlationId && (await operationMeant(fleet, flags.correlationId, tenant));
      const records = fleet.access.audit({
        tenant,
        caller,
        action,
        correlationId,
        refusedOnly,
        includeOutcomes: true,
        limit,
        follow,
        ...since,
      });
      await records.ready;
      if (follow) printNote("Following the audit log. Ready.");
      let printed = 0;
      for await (const record of records) {
        printResult(flags, record, describe);
        printed++;
        await stdoutDrained();
      }
      if (printed === 0) printNote("No records match.");
    }),
  );
}
