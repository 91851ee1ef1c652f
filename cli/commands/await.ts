import type { Command } from "commander";
import type { JsonValue, OperationDetails } from "../../client/index.ts";
import { parseDuration } from "../../core/duration.ts";
import { stringifyJson } from "../../core/json.ts";
import { ignoreOfflineFlag } from "../input/call-flags.ts";
import { countFlag, valueFlag } from "../input/flags.ts";
import { idToRead } from "../input/operation-id.ts";
import { describeOperation, describeReplies, exitCodeOfOperation } from "../output/outcomes.ts";
import { printJson, printNote, printResult, wantsJson } from "../output/print.ts";
import { formatFields } from "../output/table.ts";
import { counted } from "../output/text.ts";
import { brief, describeSecond, paragraphs, withoutBytes } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

interface Flags extends SessionFlags {
  timeout?: number;
  until?: number;
  cursor?: string;
  full?: boolean;
  ignoreOffline?: boolean;
}

const LONGEST_JSON = 2000;

/** What was asked. The params, `where` and reason are there only for a token that may read them. */
function describeRequest(operation: OperationDetails): string {
  const { params, bindings, timeout, max_concurrency, max_failures, queue_until } = operation;
  const limits = [
    `timeout ${timeout}s`,
    max_concurrency !== undefined && `${max_concurrency} at a time`,
    max_failures !== undefined && `halts after more than ${counted(max_failures, "failure")}`,
    queue_until !== undefined && `queued until ${describeSecond(queue_until)}`,
  ];
  const json = (value: JsonValue = {}): string =>
    brief(stringifyJson(withoutBytes(value)), LONGEST_JSON).replace(/^{}$/, "");
  return formatFields({
    selector: operation.selector,
    params: operation.params_text ? brief(operation.params_text, LONGEST_JSON) : json(params),
    where: operation.where,
    bindings: json(bindings),
    reason: operation.reason,
    limits: limits.filter(Boolean).join(", "),
    started: `${describeSecond(operation.created_at)} by ${operation.caller}`,
  });
}

export function register(program: Command): void {
  const command = program
    .command("await")
    .description("wait for the outcomes of an operation, or read them again")
    .argument("<ID>", "the correlation id that broadcast or invoke-many printed, the start of it, or last")
    .addOption(valueFlag("--timeout <T>", "how long to wait; 0 prints what is there (default: 10s)", parseDuration))
    .addOption(countFlag("--until <N>", "stop waiting at this many replies", 1))
    .addOption(valueFlag("--cursor <CURSOR>", "only what came after an earlier next_cursor"))
    .option("--full", "print the whole result as JSON, not only the replies")
    .addOption(ignoreOfflineFlag());
  addSessionFlags(command).action((given: string, flags: Flags) =>
    runSession("await_replies", flags, async ({ fleet, follow }) => {
      const { timeout: timeoutMs, until, cursor, ignoreOffline } = flags;
      const id = await idToRead(fleet, given);
      const result = await follow((onProgress) => fleet.awaitReplies(id, { timeoutMs, until, cursor, onProgress }), id);
      const enough = result.replies.length >= (until ?? Infinity);
      process.exitCode = exitCodeOfOperation(result, { ignoreOffline, enough });
      if (flags.full || wantsJson(flags)) {
        printJson(flags.full ? result : result.replies);
        printNote(describeOperation(result));
      } else {
        // The outcomes are worth printing even if this fails.
        const request = await fleet.getOperation(result.correlation_id).then(describeRequest, () => "");
        printResult(flags, result, () => paragraphs(request, describeReplies(result)));
      }
      if (!result.done && !enough)
        printNote("Some targets are still pending. Await it again, or give a longer --timeout.");
    }),
  );
}
