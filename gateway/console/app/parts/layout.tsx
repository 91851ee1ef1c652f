import type { ComponentChildren, JSX } from "preact";
import { useEffect } from "preact/hooks";
import type { LabelSet } from "../../../../client/browser.ts";
import { useNarrow } from "../lib/narrow.ts";

type Children = { children?: ComponentChildren };

/** `children` are the page's own buttons. */
export function Heading({
  title,
  note,
  children,
}: { title: string; note?: ComponentChildren } & Children): JSX.Element {
  useEffect(() => void (document.title = `${title} · fleetcall`), [title]);
  return (
    <header class="heading">
      <div>
        <h1>{title}</h1>
        {note && <p class="muted">{note}</p>}
      </div>
      <div class="row">{children}</div>
    </header>
  );
}

export function Card({ title, children }: { title?: string } & Children): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      {title && <h2>{title}</h2>}
      {children}
    </section>
  );
}

/** A side column, which at a phone's width starts folded so that it does not push the page down. */
export function Side({ title, class: name, children }: { title: string; class: string } & Children): JSX.Element {
  const narrow = useNarrow();
  return (
    <details key={narrow} class={`side ${name}`} open={!narrow || undefined}>
      <summary>{title}</summary>
      {children}
    </details>
  );
}

/** At a phone's width each row becomes a block, whose cells carry their headings. */
export function Table({
  headings,
  rows,
}: {
  headings: string[];
  rows: [key: string, ...cells: ComponentChildren[]][];
}): JSX.Element {
  return (
    <table>
      <thead>
        <tr>
          {headings.map((heading) => (
            <th key={heading} scope="col">
              {heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map(([key, ...cells]) => (
          <tr key={key}>
            {cells.map((cell, column) => (
              <td key={column} data-heading={headings[column]}>
                {cell}
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export type Fact = [name: string, value: ComponentChildren];

export function Facts({ of }: { of: Fact[] }): JSX.Element {
  return (
    <dl class="facts">
      {of.map(
        ([name, value]) =>
          value !== undefined &&
          value !== false && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

export function Labels({ labels }: { labels: LabelSet | null }): JSX.Element {
  return (
    <span class="labels">
      {Object.entries(labels ?? {}).map(([key, value]) => (
        <span key={key} class={key === "safety" && [value].flat().includes("critical") ? "label critical" : "label"}>
          <span class="muted">{key}:</span>
          {[value].flat().join(", ")}
        </span>
      ))}
    </span>
  );
}

export function Presence({ online, said = false }: { online: boolean; said?: boolean }): JSX.Element {
  const word = online ? "online" : "offline";
  return (
    <span class={`presence ${word}`} title={word}>
      <span class={said ? undefined : "unseen"}>{word}</span>
    </span>
  );
}
