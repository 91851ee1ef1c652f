// Repeats an operation where it did not run. The control plane copies its params, where and limits, so none can be lost.
import type { JSX } from "preact";
import type { Fleet, OperationDetails, RetryOptions } from "../../../../../client/browser.ts";
import { number, when } from "../../lib/format.ts";
import type { Action } from "../../lib/loading.ts";
import { go } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { askedIn, callFacts, targetCount } from "../../parts/call-facts.tsx";
import { type Confirm, useConfirm } from "../../parts/confirm.tsx";
import type { Account } from "./account.ts";

/** `unknown` and `failed` may have had an effect, and `declined` was not meant to run. */
const NOT_RUN = ["rejected", "predicate_error", "late", "denied", "cancelled", "unreachable"] as const;
const DEVICES_NAMED = 20;

/** Gives the new operation's id as soon as it has started. A rollout may go on for hours. */
function startRetry(fleet: Fleet, id: string, options: RetryOptions): Promise<string> {
  const waiting = new AbortController();
  return new Promise<string>((resolve, reject) => {
    fleet
      .retry(id, { ...options, signal: waiting.signal, onProgress: ({ correlation_id }) => resolve(correlation_id) })
      .catch(reject);
  }).finally(() => waiting.abort());
}

async function repeat(fleet: Fleet, asked: OperationDetails, confirm: Confirm): Promise<void> {
  const { correlation_id: id, selector, reason, queue_until = 0 } = asked;
  const queueLeftMs = (): number | undefined => Math.max(0, queue_until * 1000 - Date.now()) || undefined;
  const same: RetryOptions = { outcomes: [...NOT_RUN, "offline"], llmReasoning: reason };
  const queueForMs = queueLeftMs();
  const [{ candidates, offline, fire_at, targets = [] }, { operations }] = await Promise.all([
    fleet.retry(id, { ...same, queueForMs, dryRun: true }),
    fleet.operations({ limit: 200 }),
  ]);
  const earlier = operations.find((each) => each.among === id && each.selector === selector);
  const ids = [...new Set(targets.map(({ device_id }) => device_id))];
  const notes = [
    earlier && `This was already repeated (${when(earlier.created_at)}). Targets that ran then will run a second time.`,
    asked.fire_at !== undefined && fire_at === undefined && "Its firing time has passed, so it runs at once.",
  ];
  const facts = callFacts({
    ...askedIn(asked),
    functions: [...new Set(targets.map((target) => target.function))],
    selector,
    targets: `${targetCount(candidates, offline)}\n${ids.slice(0, DEVICES_NAMED).join(", ")}${ids.length > DEVICES_NAMED ? ", …" : ""}`,
    fireAt: fire_at === undefined ? undefined : new Date(fire_at * 1000),
    queueUntil: queueForMs && queue_until,
    llmReasoning: reason,
  });
  const title = "Call again where it did not run?";
  if (!(await confirm({ title, notes: notes.filter((note) => typeof note === "string"), facts, yes: "Send it" })))
    return;
  go(`operations/${await startRetry(fleet, id, { ...same, queueForMs: queueLeftMs(), maxTargets: candidates })}`);
}

export function Again({
  account: { counts, offline },
  asked,
  action: { run, busy },
}: {
  account: Account;
  asked: OperationDetails;
  action: Action<unknown>;
}): JSX.Element | null {
  const { fleet } = useSession();
  const confirm = useConfirm();
  const count = NOT_RUN.reduce((sum, name) => sum + (counts[name] ?? 0), offline);
  if (count === 0) return null;
  return (
    <button disabled={busy} onClick={() => run(() => repeat(fleet, asked, confirm))}>
      Again on the {number(count)} that did not run…
    </button>
  );
}
