import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { AuditRecord } from "../../../../client/browser.ts";
import { brief, counted, when } from "../lib/format.ts";
import { useFeed } from "../lib/loading.ts";
import { href, type Route, useAddressed } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { textIn } from "../lib/typed.ts";
import { EventList } from "../parts/event-list.tsx";
import { Field, Form, Tick } from "../parts/fields.tsx";
import { Card, Heading, Table } from "../parts/layout.tsx";
import { SelectorBox } from "../parts/selector-box.tsx";
import { Empty, Shown } from "../parts/states.tsx";

function What({ record }: { record: AuditRecord }): JSX.Element {
  const { action, refused, selector, subject, correlation_id, targets, times, missed_before } = record;
  const about = brief(selector ?? subject ?? "", 100);
  return (
    <>
      <strong>{action.replaceAll("_", " ")}</strong>{" "}
      {correlation_id ? (
        <a class="code" href={href(`operations/${correlation_id}`)}>
          {about || correlation_id}
        </a>
      ) : (
        <code>{about}</code>
      )}{" "}
      {Boolean(targets) && <span class="muted">{counted(targets!, "target")}</span>}{" "}
      {refused && (
        <span class="outcome bad">
          ✕ refused: {refused}
          {times && ` (${times} times)`}
        </span>
      )}
      {missed_before && <span class="outcome warn">{missed_before} lost before it</span>}
    </>
  );
}

function Audit({ route }: { route: Route }): JSX.Element {
  const { fleet } = useSession();
  const [{ caller, refused }, set] = useAddressed(route);
  const [typed, setTyped] = useState(caller);
  const filter = { caller: textIn(caller), refusedOnly: Boolean(refused), follow: true };
  const records = useFeed((options) => fleet.access.audit({ ...filter, ...options }), [caller, refused]);
  return (
    <>
      <Form onSubmit={() => set({ caller: typed })}>
        <div class="row bottom">
          <Field label="Caller" value={typed} onChange={setTyped} placeholder="anyone" />
          <button>Filter</button>
          <Tick
            label="Refusals only"
            checked={Boolean(refused)}
            onChange={(only) => set({ refused: only ? "1" : "" })}
          />
        </div>
      </Form>
      <Card>
        <Shown from={records}>
          {(list) =>
            list.length === 0 ? (
              <Empty title="No records match">
                Each call and change of access appears here, with the reason that was given.
              </Empty>
            ) : (
              <Table
                headings={["Time", "Who", "What", "Reason"]}
                rows={list
                  .toReversed()
                  .map((record) => [
                    record.cursor,
                    <time>{when(record.ts)}</time>,
                    record.caller ?? <span class="muted">no token</span>,
                    <What record={record} />,
                    record.llm_reasoning && <q>{brief(record.llm_reasoning, 400)}</q>,
                  ])}
              />
            )
          }
        </Shown>
      </Card>
    </>
  );
}

function Events({ route }: { route: Route }): JSX.Element {
  const [{ selector = "" }, set] = useAddressed(route);
  const [typed, setTyped] = useState(selector);
  return (
    <>
      <Form onSubmit={() => set({ selector: typed })}>
        <div class="row top">
          <SelectorBox value={typed} onChange={setTyped} placeholder="event(*)" error={undefined} />
          <button>Follow</button>
        </div>
      </Form>
      <Card>
        <EventList selector={textIn(selector) ?? "event(*)"} />
      </Card>
    </>
  );
}

export function ActivityPage({ route }: { route: Route }): JSX.Element {
  const { may } = useSession();
  const showsAudit = may("audit") && route.id !== "events";
  return (
    <>
      <Heading
        title="Activity"
        note={showsAudit ? "Who did what, and why." : "What the devices report, as it happens."}
      >
        {may("audit") && (
          <nav class="tabs" aria-label="Activity">
            <a href={href("activity")} aria-current={showsAudit && "page"}>
              Audit
            </a>
            <a href={href("activity/events")} aria-current={!showsAudit && "page"}>
              Events
            </a>
          </nav>
        )}
      </Heading>
      {showsAudit ? <Audit route={route} /> : <Events route={route} />}
    </>
  );
}
