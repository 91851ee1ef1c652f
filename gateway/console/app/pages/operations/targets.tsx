import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { number } from "../../lib/format.ts";
import { href } from "../../lib/route.ts";
import { Table } from "../../parts/layout.tsx";
import { BY_ATTENTION, Outcome } from "../../parts/outcomes.tsx";
import { Value } from "../../parts/value.tsx";
import { keyOf, type Row } from "./account.ts";

const PAGE = 25;

export function Detail({ row, short }: { row: Row; short?: boolean }): JSX.Element | null {
  if ("result" in row) return <Value of={row.result} short={short} />;
  return row.error ? <span class="lines">{row.error.message}</span> : null;
}

export function TargetTable({ rows }: { rows: Row[] }): JSX.Element {
  const [shown, setShown] = useState(PAGE);
  const sorted = useMemo(() => BY_ATTENTION.flatMap((name) => rows.filter(({ outcome }) => outcome === name)), [rows]);
  const isMixed = useMemo(() => rows.some((row) => row.function !== rows[0]!.function), [rows]);
  return (
    <>
      <Table
        headings={["Device", "Outcome", "Result"]}
        rows={sorted
          .slice(0, shown)
          .map((row) => [
            keyOf(row),
            <a href={href(`device/${row.device_id}`)}>{isMixed ? keyOf(row) : row.device_id}</a>,
            <Outcome of={row.outcome} />,
            <Detail row={row} short />,
          ])}
      />
      {rows.length > shown && (
        <button onClick={() => setShown(shown * 4)}>Show more of the {number(rows.length)}</button>
      )}
    </>
  );
}
