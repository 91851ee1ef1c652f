import type { JSX } from "preact";
import { counted } from "../../lib/format.ts";
import type { Row } from "./account.ts";

const BINS = 48;
/** So many bins lie before the firing time, since no handler should. */
const EARLY_BINS = 8;
const TICKS = [0, 8, 16, 24, 32, 40, 48];

/** The smallest round width of a bin that is at least this. */
function roundUp(ms: number): number {
  const power = 10 ** Math.floor(Math.log10(ms));
  return [1.25, 2.5, 6.25, 12.5].find((step) => step * power >= ms)! * power;
}

const signed = (ms: number): string => `${ms > 0 ? "+" : ""}${Number(ms.toPrecision(3))}`;

/** How many handlers started how long after the firing time. */
export function FiringPlot({ rows, fireAt }: { rows: Row[]; fireAt: number }): JSX.Element {
  const offsets = rows
    .flatMap((row) =>
      "actually_fired_at" in row && row.actually_fired_at !== null ? (row.actually_fired_at - fireAt) * 1000 : [],
    )
    .sort((one, other) => one - other);
  if (offsets.length === 0) return <p class="muted">No handler has started.</p>;
  const [first, median, last] = [offsets[0]!, offsets[offsets.length >> 1]!, offsets.at(-1)!];
  const binMs = roundUp(Math.max(0.02, (1.02 * last) / (BINS - EARLY_BINS), -first / EARLY_BINS));
  const counts = Array<number>(BINS).fill(0);
  for (const ms of offsets) counts[Math.max(0, Math.min(BINS - 1, Math.floor(ms / binMs) + EARLY_BINS))]!++;
  const [most, percent] = [Math.max(...counts), (bin: number): string => `${(100 * bin) / BINS}%`];
  const doubtMs = rows.reduce(
    (most, row) => Math.max(most, "fired_uncertainty_ms" in row ? (row.fired_uncertainty_ms ?? 0) : 0),
    0,
  );
  const doubt = doubtMs > 0 ? ` Each time may be off by up to ${Number(doubtMs.toPrecision(2))} ms.` : "";
  const summary = `${counted(offsets.length, "handler")} started from ${signed(first)} to ${signed(last)} ms. The median is ${signed(median)} ms.${doubt}`;
  return (
    <figure class="plot">
      <svg role="img" aria-label={summary} height="150">
        {counts.map(
          (count, bin) =>
            count > 0 && (
              <rect
                key={bin}
                x={percent(bin)}
                width={percent(0.85)}
                y={124 - Math.max(3, (100 * count) / most)}
                height={Math.max(3, (100 * count) / most)}
              >
                <title>{counted(count, "handler")}</title>
              </rect>
            ),
        )}
        <line x1="0" x2="100%" y1="124" y2="124" />
        <line class="beat" x1={percent(EARLY_BINS)} x2={percent(EARLY_BINS)} y1="16" y2="129" />
        <text x={percent(EARLY_BINS)} y="11">
          fire_at
        </text>
        {TICKS.map((bin) => (
          <text key={bin} x={percent(bin)} y="143">
            {signed((bin - EARLY_BINS) * binMs)}
          </text>
        ))}
      </svg>
      <figcaption class="muted">{summary}</figcaption>
    </figure>
  );
}
