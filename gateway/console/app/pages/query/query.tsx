import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { QueryOptions } from "../../../../../client/browser.ts";
import { SOURCES } from "../../../../../core/query/sources.ts";
import { useQuery } from "../../lib/loading.ts";
import { go, href, type Route } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { countIn, objectIn, textIn } from "../../lib/typed.ts";
import { Choice, Field, Form } from "../../parts/fields.tsx";
import { Card, Heading } from "../../parts/layout.tsx";
import { isAboutSelector, SelectorBox } from "../../parts/selector-box.tsx";
import { Shown } from "../../parts/states.tsx";
import { Answer } from "./answer.tsx";

type Draft = Route["query"];

const EXAMPLES: [string, Draft][] = [
  ["Devices by type", { from: "devices", group_by: "labels.type", order_by: "count() desc" }],
  ["Events a minute", { from: "events", since: "1h", group_by: 'bucket(ts, "1m") as minute' }],
  ["Outcomes of my last operation", { from: "results", of: "last", group_by: "outcome" }],
  ["Today's calls", { from: "calls", since: "today" }],
];

const sourceOf = ({ from }: Draft): (typeof SOURCES)[number] =>
  SOURCES.find(({ name }) => name === from) ?? SOURCES[0]!;

/** Leaves out what is still typed into the fields of another source. */
function shownIn(draft: Draft): Draft {
  const { name, hasPeriod } = sourceOf(draft);
  return { ...draft, from: name, ...(name !== "results" && { of: "" }), ...(!hasPeriod && { since: "", until: "" }) };
}

function optionsOf(asked: Draft): QueryOptions {
  return {
    from: sourceOf(asked).name,
    selector: textIn(asked.selector),
    of: textIn(asked.of),
    where: textIn(asked.where),
    bindings: objectIn(asked.bindings, "The bindings"),
    select: textIn(asked.select),
    groupBy: textIn(asked.group_by),
    orderBy: textIn(asked.order_by),
    since: textIn(asked.since),
    until: textIn(asked.until),
    offset: countIn(asked.offset, "The offset"),
    limit: countIn(asked.limit, "The number of rows"),
  };
}

/** The address holds the query that was run, so a link to it gives the same question and Back the one before. */
export function QueryPage({ route: { query: asked } }: { route: Route }): JSX.Element {
  const { fleet } = useSession();
  const [draft, setDraft] = useState(asked);
  const found = useQuery(async (signal) => fleet.query({ ...optionsOf(asked), signal }), []);
  const field = (name: string): { value: string | undefined; onChange: (value: string) => void } => ({
    value: draft[name],
    onChange: (value) => setDraft((earlier) => ({ ...earlier, [name]: value })),
  });
  const run = (): void => {
    const next = { ...shownIn(draft), offset: "" };
    if (href("query", next) === href("query", asked)) found.reload();
    else go("query", next);
  };
  const source = sourceOf(draft);
  const mistake = isAboutSelector(found.error) ? found.error : undefined;
  return (
    <>
      <Heading title="Query" note="Filter, group and sort what the fleet knows. This page's address can be shared." />
      <Form onSubmit={run} label="Query">
        <SelectorBox
          value={draft.selector ?? ""}
          onChange={field("selector").onChange}
          placeholder="device(*)"
          error={mistake}
        />
        <Card>
          <div class="fields">
            <Choice label="From" {...field("from")} value={source.name} choices={SOURCES.map(({ name }) => name)} />
            {source.name === "results" && <Field label="Of" {...field("of")} code placeholder="an id, or last" />}
            {source.hasPeriod && <Field label="Since" {...field("since")} placeholder="2h, or today" />}
            {source.hasPeriod && <Field label="Until" {...field("until")} placeholder="now" />}
            <Field label="Rows" {...field("limit")} placeholder="100" />
          </div>
          <div class="fields wide">
            <Field label="Select" {...field("select")} code placeholder="labels.type, avg(status.battery)" />
            <Field label="Where" {...field("where")} code placeholder="status.battery < 20" />
            <Field label="Group by" {...field("group_by")} code placeholder="labels.type" />
            <Field label="Order by" {...field("order_by")} code placeholder="count() desc" />
            {asked.bindings && <Field label="Bindings" {...field("bindings")} code />}
          </div>
          <div class="row">
            <button class="solid">Run</button>
            <small class="muted">Fields: {source.fields.join(", ")}</small>
          </div>
        </Card>
      </Form>
      <p class="row examples">
        <span class="muted">Try:</span>
        {EXAMPLES.map(([name, example]) => (
          <a key={name} href={href("query", example)}>
            {name}
          </a>
        ))}
      </p>
      {!mistake && <Shown from={found}>{(result) => <Answer result={result} asked={asked} />}</Shown>}
    </>
  );
}
