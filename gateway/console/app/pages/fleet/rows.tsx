import type { JSX } from "preact";
import type { CapabilityRow, DeviceRow } from "../../../../../client/browser.ts";
import { href } from "../../lib/route.ts";
import { Labels, Presence } from "../../parts/layout.tsx";

const ROW_HEIGHT = 52;
const ROWS_DRAWN = 40;

interface Props {
  total: number;
  /** The first row that is drawn, and the first that is loaded. */
  first: number;
  offset: number;
  rows: (DeviceRow | CapabilityRow)[];
  onScroll: (first: number) => void;
}

function Row({ row }: { row: DeviceRow | CapabilityRow }): JSX.Element {
  const { type, ...labels } = row.labels ?? {};
  const detail = "name" in row ? row.name : [row.status, row.function_names.join(" · ")].filter(Boolean).join(" · ");
  return (
    <a href={href(`device/${row.device_id}`)}>
      <Presence online={row.online !== false} />
      <strong>{row.device_id}</strong>
      <Labels labels={type === undefined || type === labels.category ? labels : row.labels} />
      <small class="muted">
        {"conflict" in row && <span class="warn">two machines use this id</span>}{" "}
        {"stopped" in row && <span class="warn">stopped</span>}{" "}
        {"claimed_by" in row && <span class="warn">claimed by {row.claimed_by}</span>} {detail}
      </small>
    </a>
  );
}

/** A list of any length, of which only the rows near the window exist. */
export function Rows({ total, first, offset, rows, onScroll }: Props): JSX.Element {
  const places = Array.from({ length: Math.max(0, Math.min(ROWS_DRAWN, total - first)) }, (_, at) => first + at);
  return (
    <div
      class="rows"
      onScroll={(event) => onScroll(Math.max(0, Math.floor(event.currentTarget.scrollTop / ROW_HEIGHT) - 5))}
    >
      <ul aria-label="Matches" style={{ height: `${total * ROW_HEIGHT}px` }}>
        {places.map((place) => {
          const row = rows[place - offset];
          return (
            <li
              key={place}
              aria-posinset={place + 1}
              aria-setsize={total}
              style={{ top: `${place * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` }}
            >
              {row ? <Row row={row} /> : <span class="placeholder" />}
            </li>
          );
        })}
      </ul>
    </div>
  );
}
