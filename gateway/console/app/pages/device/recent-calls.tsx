import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import type { Counts, Fleet, JsonValue, OutcomeName } from "../../../../../client/browser.ts";
import { stringifyJson } from "../../../../../core/json.ts";
import { brief, counted, when } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { href } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { Table } from "../../parts/layout.tsx";
import { Tally } from "../../parts/outcomes.tsx";
import { Empty, Shown } from "../../parts/states.tsx";

const MOST_CALLS = 10;
/** A single call enters the history at its end, under the time of its start. */
const OVERLAP_MS = 600_000;
const COLUMNS = ["ts", "function", "params", "reason", "caller", "targets", "counts", "correlation_id"];

/** What became of a call on this device. */
type Own = Counts & { offline?: number };

interface PastCall {
  ts: number;
  function: string;
  /** Null for a viewer. */
  params: JsonValue;
  reason: string | null;
  caller: string;
  targets: number;
  counts: Own | null;
  correlation_id: string | null;
}

interface Read {
  atMs: number;
  calls: PastCall[];
}

/** The history has the counts of a whole operation, so this device's part is read from its results. */
async function ownCounts(fleet: Fleet, of: string, selector: string, signal: AbortSignal): Promise<Own> {
  const { rows } = await fleet.query({ from: "results", of, selector, groupBy: "outcome", signal });
  return Object.fromEntries(rows as [OutcomeName, number][]);
}

/** A query goes through all of the history in its period, so only the first one asks for everything. */
async function readCalls(fleet: Fleet, id: string, earlier: Read | undefined, signal: AbortSignal): Promise<Read> {
  const [selector, atMs] = [`device(${id})`, Date.now()];
  const since = earlier && `${Math.ceil((Math.abs(atMs - earlier.atMs) + OVERLAP_MS) / 1000)}s`;
  const answer = await fleet.query({ from: "calls", selector, since, select: COLUMNS, limit: MOST_CALLS, signal });
  const fresh = answer.rows.map(
    (row) => Object.fromEntries(COLUMNS.map((name, at) => [name, row[at]])) as unknown as PastCall,
  );
  const known = earlier?.calls ?? [];
  const calls: PastCall[] = [];
  for (const call of [...fresh, ...known.filter(({ ts }) => ts < (answer.since ?? 0))].slice(0, MOST_CALLS)) {
    const of = call.correlation_id;
    const { counts } = of === null ? call : (known.find((each) => each.correlation_id === of) ?? { counts: null });
    const isFinal = of === null || (counts !== null && !counts.pending && !counts.unknown);
    calls.push({ ...call, counts: isFinal ? counts : await ownCounts(fleet, of, selector, signal).catch(() => null) });
  }
  return { atMs, calls };
}

/** `calls` changes when the page itself has made one. */
export function RecentCalls({ id, calls }: { id: string; calls: number }): JSX.Element {
  const { fleet } = useSession();
  const last = useRef<Read | undefined>(undefined);
  const load = async (signal: AbortSignal): Promise<PastCall[]> =>
    (last.current = await readCalls(fleet, id, last.current, signal)).calls;
  return (
    <Shown from={useQuery(load, [id, calls], { everyMs: 5000, settleMs: 300 })}>
      {(found) =>
        found.length === 0 ? (
          <Empty title="No recent calls" />
        ) : (
          <Table
            headings={["Time", "Call", "Outcome", "By"]}
            rows={found.map(({ ts, function: name, params, reason, caller, targets, counts, correlation_id }, at) => [
              String(at),
              <time>{correlation_id ? <a href={href(`operations/${correlation_id}`)}>{when(ts)}</a> : when(ts)}</time>,
              <div>
                <code>
                  <strong>{name || "several functions"}</strong>{" "}
                  {params !== null && stringifyJson(params) !== "{}" && brief(params, 100)}
                </code>
                {targets > 1 && <small class="muted"> to {counted(targets, "target")}</small>}
                {reason && <div class="muted">{brief(reason)}</div>}
              </div>,
              counts ? <Tally counts={counts} offline={counts.offline} ofOne /> : <span class="muted">not known</span>,
              caller,
            ])}
          />
        )
      }
    </Shown>
  );
}
