import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { JsonValue, QueryResult } from "../../../../../client/browser.ts";
import { brief, figure, when } from "../../lib/format.ts";
import { Choice } from "../../parts/fields.tsx";

const MOST_BARS = 25;
const MOST_SERIES = 6;
const PLOT = { top: 22, bottom: 170, height: 194 };

interface Point {
  name: string;
  at: number;
  value: number;
}

const isNumber = (value: JsonValue | undefined): boolean => typeof value === "number" || typeof value === "bigint";

/** Places values between 0 and 1. Zero is always on the scale, so that lengths can be compared. */
function scaleOf(points: readonly Point[]): { least: number; most: number; place: (value: number) => number } {
  const values = points.map(({ value }) => value);
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  return { least, most, place: (value) => (value - least) / (most - least || 1) };
}

const percent = (share: number): string => `${100 * share}%`;

function Bars({ points, title }: { points: Point[]; title: string }): JSX.Element {
  const shown = points.slice(0, MOST_BARS);
  const { place } = scaleOf(shown);
  return (
    <figure class="plot bars" aria-label={`Bar chart of ${title}`}>
      {shown.map(({ name, value }, at) => (
        <div key={at}>
          <span>{name}</span>
          <svg height="16" aria-hidden="true">
            <rect
              x={percent(place(Math.min(0, value)))}
              width={percent(Math.abs(place(value) - place(0)))}
              height="16"
              rx="2"
            />
          </svg>
          <span>{figure(value)}</span>
        </div>
      ))}
      <figcaption class="muted">
        {title}
        {shown.length < points.length && `, for the first ${shown.length} rows`}
      </figcaption>
    </figure>
  );
}

/** Points are not joined, since a period with no row has no value. */
function TimeChart({ points, title }: { points: Point[]; title: string }): JSX.Element {
  const names = [...new Set(points.map(({ name }) => name))];
  const series = names.slice(0, MOST_SERIES);
  const shown = points.filter(({ name }) => series.includes(name));
  const times = shown.map(({ at }) => at);
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const { least, most, place } = scaleOf(shown);
  const x = (at: number): string => percent(last > first ? (at - first) / (last - first) : 0.5);
  const y = (value: number): number => PLOT.bottom - place(value) * (PLOT.bottom - PLOT.top);
  return (
    <figure class="plot times" aria-label={`Time chart of ${title}`}>
      <svg height={PLOT.height}>
        {[...new Set([least, 0, most])].map((value) => (
          <g key={value}>
            <line x1="0" x2="100%" y1={y(value)} y2={y(value)} />
            <text class="start" y={y(value) - 7}>
              {figure(value)}
            </text>
          </g>
        ))}
        {shown.map(({ name, at, value }, key) => (
          <g key={key} class={`series-${series.indexOf(name)}`}>
            <title>{`${when(at)} ${name}: ${figure(value)}`}</title>
            {series.length === 1 && <line class="stem" x1={x(at)} x2={x(at)} y1={y(0)} y2={y(value)} />}
            <circle cx={x(at)} cy={y(value)} r="4" />
          </g>
        ))}
        {[...new Set([first, last])].map((at) => (
          <text key={at} class={last === first ? "" : at === first ? "start" : "end"} x={x(at)} y={PLOT.height - 4}>
            {when(at)}
          </text>
        ))}
      </svg>
      <figcaption class="row muted">
        {title} over time
        {series.map((name, at) => name !== "" && <span key={name} class={`series-${at}`}>{`● ${name}`}</span>)}
        {series.length < names.length && `and ${names.length - series.length} more that are not drawn`}
      </figcaption>
    </figure>
  );
}

/** Draws one numeric column: over time if a column holds times, and else as a bar for each row. */
export function Chart({ result: { columns, rows, time_columns = [] } }: { result: QueryResult }): JSX.Element | null {
  const [chosen, choose] = useState<string>();
  const places = columns.map((_, at) => at);
  const time = places.find((at) => time_columns.includes(columns[at]!));
  const numeric = places.filter((at) => !time_columns.includes(columns[at]!) && rows.some((row) => isNumber(row[at])));
  // A first column such as `bucket(status.battery, 10)` names the rows, though it holds numbers.
  const values = time === undefined ? numeric.filter((at) => at > 0) : numeric;
  const drawn = values.find((at) => String(at) === chosen) ?? values[0];
  if (drawn === undefined) return null;
  const naming = places.filter((at) => at < values[0]! && at !== time);
  const points = rows
    .filter((row) => isNumber(row[drawn]) && (time === undefined || isNumber(row[time])))
    .map((row) => ({
      name: naming.map((at) => brief(row[at] ?? "none", 40)).join(", "),
      at: Number(row[time ?? 0]),
      value: Number(row[drawn]),
    }));
  if (points.length === 0) return null;
  const Drawing = time === undefined ? Bars : TimeChart;
  return (
    <>
      {values.length > 1 && (
        <div class="row bottom">
          <Choice
            label="Chart"
            value={String(drawn)}
            onChange={choose}
            choices={values.map((at): [string, string] => [String(at), columns[at]!])}
          />
        </div>
      )}
      <Drawing points={points} title={columns[drawn]!} />
    </>
  );
}
