import type { JSX } from "preact";
import type { CapabilityRow, DeviceRow, JsonValue } from "../../../../../client/browser.ts";
import { brief, figure, when } from "../../lib/format.ts";
import { useNarrow } from "../../lib/narrow.ts";
import { href } from "../../lib/route.ts";
import { Labels, Presence } from "../../parts/layout.tsx";
import { headingOf } from "./columns.tsx";
import type { Listing } from "./filter.ts";

const ROW_HEIGHT = 52;
/** On a phone, the columns go below the labels. */
const STACKED_HEIGHT = 92;
const ROWS_DRAWN = 40;

interface Props {
  listing: Listing;
  /** The first row that is drawn. */
  first: number;
  onScroll: (first: number) => void;
}

function Cell({ name, value }: { name: string; value: JsonValue }): JSX.Element {
  return (
    <span class="cell" title={`${name}: ${brief(value)}`}>
      <small class="muted">{name}</small>
      <span>{value === null ? "–" : typeof value === "number" ? figure(value) : brief(value)}</span>
    </span>
  );
}

function Row({ row, listing }: { row: DeviceRow | CapabilityRow; listing: Listing }): JSX.Element {
  const { type, ...labels } = row.labels ?? {};
  const { lastSeen, values = [] } = listing.details.get(row.device_id) ?? {};
  const detail = "name" in row ? row.name : [row.status, row.function_names.join(" · ")].filter(Boolean).join(" · ");
  return (
    <a href={href(`device/${row.device_id}`)}>
      <Presence online={row.online !== false} />
      <span class="name">
        <strong>{row.device_id}</strong>{" "}
        {row.online === false && lastSeen !== undefined && <time class="muted">last seen {when(lastSeen)}</time>}
      </span>
      <Labels labels={type === undefined || type === labels.category ? labels : row.labels} />
      <small class="muted detail">
        {"conflict" in row && <span class="warn">two machines use this id</span>}{" "}
        {"stopped" in row && <span class="warn">stopped</span>}{" "}
        {"claimed_by" in row && <span class="warn">claimed by {row.claimed_by}</span>} {detail}
      </small>
      {values.length > 0 && (
        <span class="cells">
          {listing.columns.map((name, at) => (
            <Cell key={name} name={headingOf(name)} value={values[at] ?? null} />
          ))}
        </span>
      )}
    </a>
  );
}

/** A list of any length, of which only the rows near the window exist. */
export function Rows({ listing, first, onScroll }: Props): JSX.Element {
  const { matched: total, offset, results: rows, columns } = listing;
  const height = useNarrow() && columns.length > 0 ? STACKED_HEIGHT : ROW_HEIGHT;
  const places = Array.from({ length: Math.max(0, Math.min(ROWS_DRAWN, total - first)) }, (_, at) => first + at);
  return (
    <div
      class="rows"
      onScroll={(event) => onScroll(Math.max(0, Math.floor(event.currentTarget.scrollTop / height) - 5))}
    >
      <ul aria-label="Matches" style={{ height: `${total * height}px` }}>
        {places.map((place) => {
          const row = rows[place - offset];
          return (
            <li
              key={place}
              aria-posinset={place + 1}
              aria-setsize={total}
              style={{ top: `${place * height}px`, height: `${height}px` }}
            >
              {row ? <Row row={row} listing={listing} /> : <span class="placeholder" />}
            </li>
          );
        })}
      </ul>
    </div>
  );
}
