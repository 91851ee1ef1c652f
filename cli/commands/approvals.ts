import type { Command } from "commander";
import type { Approval } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";
import { printResult } from "../output/print.ts";
import { formatFields } from "../output/table.ts";
import { counted } from "../output/text.ts";
import { describeSecond, describeTime, paragraphs } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

const DEVICES_NAMED = 20;

/** The params are never cut, since an approval is for all of them. */
function describeOne(approval: Approval): string {
  const { correlation_id, caller, functions, params, effective_params, where, bindings, fire_at, rule, message } =
    approval;
  const ids = [...new Set(approval.targets.map(({ device_id }) => device_id))];
  return formatFields({
    id: correlation_id,
    caller,
    function: functions.join(", "),
    params: approval.params_text ?? stringifyJson(params),
    "handler gets": effective_params !== undefined && stringifyJson(effective_params),
    targets: `${counted(approval.candidates, "target")}: ${ids.slice(0, DEVICES_NAMED).join(", ")}${ids.length > DEVICES_NAMED ? ", …" : ""}`,
    where,
    bindings: bindings !== undefined && stringifyJson(bindings),
    "firing time": fire_at !== undefined && describeTime(fire_at),
    "caller says": approval.reason,
    rule: message ? `${rule}: ${message}` : rule,
    expires: describeSecond(approval.expires_at),
  });
}

function describe({ approvals, more }: { approvals: Approval[]; more?: number }): string {
  if (approvals.length === 0) return "No call waits for approval.";
  return paragraphs(
    ...approvals.map(describeOne),
    more !== undefined && `${more} more wait behind these.`,
    'Decide with "fleetcall approve ID" or "fleetcall reject ID".',
  );
}

export function register(program: Command): void {
  const command = program.command("approvals").description("list the calls that wait for approval");
  addSessionFlags(command).action((flags: SessionFlags) =>
    runSession("approvals", flags, async ({ fleet }) => printResult(flags, await fleet.approvals.list(), describe)),
  );
}
