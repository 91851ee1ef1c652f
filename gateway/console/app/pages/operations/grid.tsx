import { Component, type JSX } from "preact";
import { number } from "../../lib/format.ts";
import { OUTCOMES } from "../../parts/outcomes.tsx";
import { keyOf, type Row } from "./account.ts";

const BLOCK = 500;
const MOST_CELLS = 20_000;

/** Redrawn only when one of its own outcomes changes. */
class Cells extends Component<{ rows: Row[] }> {
  override shouldComponentUpdate({ rows }: { rows: Row[] }): boolean {
    return (
      rows.length !== this.props.rows.length || rows.some((row, at) => row.outcome !== this.props.rows[at]!.outcome)
    );
  }

  render(): JSX.Element[] {
    return this.props.rows.map((row) => (
      <i
        class={OUTCOMES[row.outcome].tone}
        data-key={keyOf(row)}
        data-outcome={row.outcome}
        title={`${row.device_id}: ${row.outcome}`}
      >
        {OUTCOMES[row.outcome].sign}
      </i>
    ));
  }
}

/** A cell for each target. The table of targets says the same to a keyboard or a screen reader. */
export function Grid({ rows, onPick }: { rows: Row[]; onPick: (key: string) => void }): JSX.Element {
  const blocks = Array.from({ length: Math.ceil(Math.min(rows.length, MOST_CELLS) / BLOCK) }, (_, at) =>
    rows.slice(at * BLOCK, (at + 1) * BLOCK),
  );
  const size = rows.length <= 100 ? "large" : rows.length <= 1500 ? "" : "small";
  return (
    <>
      <div
        class={`grid ${size}`}
        role="img"
        aria-label="The outcome of each target"
        onClick={({ target }) => onPick((target as HTMLElement).dataset.key ?? "")}
      >
        {blocks.map((block, at) => (
          <Cells key={at} rows={block} />
        ))}
      </div>
      {rows.length > MOST_CELLS && <p class="muted">The grid has the first {number(MOST_CELLS)} targets.</p>}
    </>
  );
}
