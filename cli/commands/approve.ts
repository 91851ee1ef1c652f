import type { Command } from "commander";
import type { OperationSummary } from "../../client/index.ts";
import { valueFlag } from "../input/flags.ts";
import { idToDecide } from "../input/operation-id.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

const describe = ({ correlation_id, caller }: OperationSummary): string =>
  `${safeText(`Approved the call of ${caller}.`)}\nTo read its outcomes: fleetcall await ${safeText(correlation_id)}`;

export function register(program: Command): void {
  const command = program
    .command("approve")
    .description("let another token's waiting call run")
    .argument("<ID>", 'as "fleetcall approvals" lists it, or the start of that')
    .addOption(valueFlag("--reason <TEXT>", "why, for the audit log"));
  addSessionFlags(command).action((id: string, flags: SessionFlags & { reason?: string }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(
        flags,
        await fleet.approvals.approve(await idToDecide(fleet, id), { reason: flags.reason }),
        describe,
      ),
    ),
  );
}
