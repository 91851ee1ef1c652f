import { useMemo } from "preact/hooks";
import type { Fleet, OtherOutcome, RepliesResult, Reply } from "../../../../../client/browser.ts";
import { type Loaded, useQuery } from "../../lib/loading.ts";

export type Row = Reply | OtherOutcome;

export interface Account extends Omit<RepliesResult, "replies" | "others"> {
  /** One for each target, in the order of their ids. */
  rows: Row[];
}

const RUNNING_MS = 250;
/** An answer can still replace an `unknown`. */
const DONE_MS = 2000;

export const keyOf = (row: Row): string => `${row.device_id} ${row.function}`;

/** Follows an operation's outcomes from a cursor. */
export function useAccount(fleet: Fleet, id: string): Loaded<Account> {
  const known = useMemo(
    () => ({ rows: new Map<string, Row>(), account: undefined as Account | undefined, atMs: 0 }),
    [id],
  );
  const load = async (signal: AbortSignal): Promise<Account> => {
    const earlier = known.account;
    if (earlier?.done && (!earlier.counts.unknown || performance.now() - known.atMs < DONE_MS)) return earlier;
    const { replies, others, ...facts } = await fleet.awaitReplies(id, {
      timeoutMs: 0,
      cursor: earlier?.next_cursor,
      signal,
    });
    const news = [...replies, ...others];
    for (const row of earlier ? news : news.sort((one, other) => (keyOf(one) < keyOf(other) ? -1 : 1)))
      known.rows.set(keyOf(row), row);
    known.atMs = performance.now();
    return (known.account = { ...facts, rows: [...known.rows.values()] });
  };
  return useQuery(load, [id], { everyMs: RUNNING_MS });
}
