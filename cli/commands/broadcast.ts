import type { Command } from "commander";
import type { BroadcastResult, RepliesResult } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { addOperationFlags, operationOptions, type OperationFlags } from "../input/call-flags.ts";
import { pairsArgument, readParams, withPairs } from "../input/params.ts";
import {
  describeDryRun,
  describeNotes,
  describeOperation,
  describeReplies,
  exitCodeOfOperation,
} from "../output/outcomes.ts";
import { printNote, printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { addSessionFlags, runSession, type Session, type SessionFlags } from "../session.ts";

interface Flags extends OperationFlags, SessionFlags {
  wait?: boolean;
}

function describe(result: BroadcastResult | RepliesResult): string {
  if (result.dry_run) return describeDryRun(result);
  if ("replies" in result) return describeReplies(result);
  if (result.stored === false)
    return `${describeOperation(result)}\nIt was sent, but storage has not taken it, so its outcomes may not be readable.`;
  const refused = result.did_not_run ? `\n${counted(result.did_not_run, "target")} will not run.` : "";
  return `${describeOperation(result)}${refused}\nTo read its outcomes: fleetcall await ${safeText(result.correlation_id)}`;
}

async function waitForAll({ fleet, follow }: Session, correlation_id: string): Promise<RepliesResult> {
  try {
    return await follow(
      (onProgress) => fleet.awaitReplies(correlation_id, { timeoutMs: Infinity, onProgress }),
      correlation_id,
    );
  } catch (cause) {
    if (!(cause instanceof FleetError)) throw cause;
    // The wait failed, not the call: nobody must take this for "nothing was sent" and send it again.
    const message = `${cause.message} The call was sent: read its outcomes with "fleetcall await ${correlation_id}".`;
    throw new FleetError(cause.code, message, { sent: true, correlation_id }, { cause });
  }
}

export function register(program: Command): void {
  const command = program
    .command("broadcast")
    .description("start a call to everything that a selector matches")
    .argument("<SELECTOR>", "such as 'function(estop)'; all targets must share one function name")
    .addArgument(pairsArgument());
  addOperationFlags(command).option("--wait", "wait until no target is pending, and print every outcome");
  addSessionFlags(command).action((selector: string, pairs: string[], flags: Flags) =>
    runSession("broadcast", flags, async (session) => {
      const { fleet, follow } = session;
      const options = await operationOptions(fleet, flags);
      const params = await readParams(fleet, selector, withPairs(flags, pairs, selector));
      const started = await follow(() => fleet.broadcast(selector, params, options));
      if (flags.wait && !started.dry_run && started.awaiting_approval) describeNotes(started).forEach(printNote);
      const result =
        flags.wait && !started.dry_run
          ? { ...started, awaiting_approval: undefined, ...(await waitForAll(session, started.correlation_id)) }
          : started;
      process.exitCode = exitCodeOfOperation(result, flags);
      printResult(flags, result, describe);
    }),
  );
}
