import type { JSX } from "preact";
import type { Counts, OutcomeName } from "../../../../client/browser.ts";
import { number } from "../lib/format.ts";

/** Failures, then results, then the targets with nothing to show. Each has a sign of its own, so that colour is never the only clue. */
export const OUTCOMES: Record<OutcomeName, { sign: string; tone: string; meaning: string }> = {
  failed: { sign: "✕", tone: "bad", meaning: "It ran, and threw." },
  unknown: { sign: "?", tone: "warn", meaning: "It may have run: the device was silent." },
  rejected: { sign: "!", tone: "bad", meaning: "It did not run: the device refused it." },
  predicate_error: { sign: "≠", tone: "bad", meaning: "It did not run: where could not be evaluated." },
  denied: { sign: "⊘", tone: "bad", meaning: "It did not run: the token does not cover it." },
  unreachable: { sign: "↯", tone: "warn", meaning: "It did not run: it was never sent." },
  late: { sign: "»", tone: "warn", meaning: "It did not run: it came too late." },
  succeeded: { sign: "✓", tone: "good", meaning: "It ran, and returned." },
  pending: { sign: "·", tone: "wait", meaning: "It is queued, held or running." },
  cancelled: { sign: "■", tone: "warn", meaning: "It did not run: it was cancelled." },
  declined: { sign: "–", tone: "idle", meaning: "It did not run: where was false." },
};

export const BY_ATTENTION = Object.keys(OUTCOMES) as OutcomeName[];

export function Outcome({ of, count }: { of: OutcomeName; count?: number }): JSX.Element {
  const { sign, tone, meaning } = OUTCOMES[of];
  return (
    <span class={`outcome ${tone}`} title={meaning}>
      <span aria-hidden="true">{sign}</span> {count !== undefined && `${number(count)} `}
      {of.replace("_", " ")}
    </span>
  );
}

/** `ofOne` is for a single device, where a count of 1 goes without saying. */
export function Tally({
  counts,
  offline = 0,
  ofOne,
}: {
  counts: Counts;
  offline?: number;
  ofOne?: boolean;
}): JSX.Element {
  const said = (count: number): number | undefined => (ofOne && count === 1 ? undefined : count);
  return (
    <span class="labels">
      {BY_ATTENTION.map((name) => counts[name] && <Outcome key={name} of={name} count={said(counts[name])} />)}
      {offline > 0 && (
        <span class="outcome warn" title="They matched, and were not called.">
          <span aria-hidden="true">○</span> {said(offline) && number(offline)} offline
        </span>
      )}
    </span>
  );
}
