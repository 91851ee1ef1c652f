import type { JSX } from "preact";
import type { JsonValue, QueryResult } from "../../../../../client/browser.ts";
import { withReadableTimes } from "../../../../../core/query/cells.ts";
import { csvLine } from "../../../../../core/query/csv.ts";
import { brief, counted, figure, number, when } from "../../lib/format.ts";
import { href, type Route } from "../../lib/route.ts";
import { Card, Table } from "../../parts/layout.tsx";
import { Empty } from "../../parts/states.tsx";
import { Value } from "../../parts/value.tsx";
import { Chart } from "./chart.tsx";

const LINKED: Partial<Record<string, string>> = { device_id: "device", correlation_id: "operations" };

function Cell({ value, column, isTime }: { value: JsonValue; column: string; isTime: boolean }): JSX.Element {
  if (value === null) return <span class="muted">none</span>;
  if (typeof value === "number") return isTime ? <time>{when(value)}</time> : <span>{figure(value)}</span>;
  if (typeof value !== "string") return <Value of={value} short />;
  const page = Object.hasOwn(LINKED, column) && /^[\w.-]+$/.test(value) && LINKED[column];
  return page ? <a href={href(`${page}/${value}`)}>{value}</a> : <span class="lines">{brief(value, 400)}</span>;
}

function Coverage({ result }: { result: QueryResult }): JSX.Element {
  const { matched, groups, skipped, offline, unanswered, sample_error, hint, warnings = [] } = result;
  const gaps = Object.entries({ skipped, offline, unanswered }).filter(([, count]) => count > 0);
  const notes = [hint ?? (sample_error && `Skipped ${sample_error}`), ...warnings].filter(Boolean);
  return (
    <div role="status">
      <p class="row">
        <strong>
          {counted(matched, "row")} matched{groups !== undefined && `, in ${counted(groups, "group")}`}
        </strong>
        {gaps.map(([name, count]) => (
          <span key={name} class="outcome warn">
            {number(count)} {name}
          </span>
        ))}
      </p>
      {notes.map((note) => (
        <p key={note} class="muted">
          {note}
        </p>
      ))}
    </div>
  );
}

function download(result: QueryResult): void {
  const text = [result.columns, ...withReadableTimes(result)].map((row) => `${csvLine(row)}\r\n`).join("");
  const url = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: url, download: "query.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

export function Answer({ result, asked }: { result: QueryResult; asked: Route["query"] }): JSX.Element {
  const { columns, rows, next_offset, time_columns = [] } = result;
  const cells = (row: JsonValue[]): JSX.Element[] =>
    columns.map((column, at) => (
      <Cell key={at} value={row[at]!} column={column} isTime={time_columns.includes(column)} />
    ));
  return (
    <Card>
      <Coverage result={result} />
      <Chart result={result} />
      {rows.length === 0 ? (
        <Empty title="No rows" />
      ) : (
        <div class="answer">
          <Table headings={columns} rows={rows.map((row, at) => [String(at), ...cells(row)])} />
        </div>
      )}
      <div class="row end">
        {Number(asked.offset) > 0 && (
          <a class="button" href={href("query", { ...asked, offset: "" })}>
            First page
          </a>
        )}
        {next_offset !== null && (
          <a class="button" href={href("query", { ...asked, offset: String(next_offset) })}>
            Next page
          </a>
        )}
        {rows.length > 0 && <button onClick={() => download(result)}>Save this page as CSV</button>}
      </div>
    </Card>
  );
}
