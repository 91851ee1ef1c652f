import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { counted, number, whereFailureIn } from "../../lib/format.ts";
import { useAction, useQuery } from "../../lib/loading.ts";
import { go, type Route, useAddressed } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { textIn } from "../../lib/typed.ts";
import { Field, Tick } from "../../parts/fields.tsx";
import { Heading } from "../../parts/layout.tsx";
import { isAboutSelector, SelectorBox } from "../../parts/selector-box.tsx";
import { Empty, Problem, Shown } from "../../parts/states.tsx";
import { ColumnChooser, useColumns } from "./columns.tsx";
import { Facets } from "./facets.tsx";
import { callOn, type Filter, list, type Listing } from "./filter.ts";
import { Rows } from "./rows.tsx";

const EVERYTHING = "device(*)";
/** Three of these are loaded: the one that is in view, and one on each side. */
const BLOCK = 100;

const nounOf = (scope = ""): string => /function|event/.exec(scope)?.[0] ?? "device";

function Total({ listing, onlineOnly }: { listing: Listing; onlineOnly: boolean }): JSX.Element {
  const { matched, scope, offline } = listing;
  return (
    <span class="row" role="status">
      <strong>{counted(matched, nounOf(scope))}</strong>
      {offline > 0 && (
        <span class="outcome warn">
          {number(offline)} offline{onlineOnly && ", not shown"}
        </span>
      )}
    </span>
  );
}

function Nothing({ filter, hint }: { filter: Filter; hint: string | undefined }): JSX.Element {
  const { selector, search, where, onlineOnly } = filter;
  if (selector === EVERYTHING && !search && !where && !onlineOnly)
    return (
      <Empty title="No devices yet">
        Start some with <code>fleetcall simulate</code>, or invite a phone.
      </Empty>
    );
  return <Empty title="Nothing matches">{search ? "The search looks in ids, identities and labels." : hint}</Empty>;
}

export function FleetPage({ route }: { route: Route }): JSX.Element {
  const { fleet, may } = useSession();
  const [typed, set] = useAddressed(route);
  const [first, setFirst] = useState(0);
  const [columns, setColumns] = useColumns();
  const [isChoosing, setChoosing] = useState(false);
  const calling = useAction();
  const filter: Filter = {
    selector: textIn(typed.selector) ?? EVERYTHING,
    search: textIn(typed.search),
    where: textIn(typed.where),
    onlineOnly: Boolean(typed.online),
  };
  const key = JSON.stringify(filter);
  const offset = Math.max(0, Math.floor(first / BLOCK) - 1) * BLOCK;
  const found = useQuery(
    async (signal) => ({ filter, ...(await list(fleet, filter, { columns, offset, limit: 3 * BLOCK, signal })) }),
    [key, offset, columns],
    { everyMs: 2000, settleMs: 80 },
  );
  const change = (name: string) => (text: string) => (set({ [name]: text }), setFirst(0));
  const mistake = isAboutSelector(found.error) ? found.error : undefined;
  return (
    <>
      <Heading title="Fleet">
        {may("call") && (
          <button
            disabled={calling.busy || found.error !== undefined || !found.data?.matched}
            onClick={() => calling.run(async () => go("call", await callOn(fleet, filter)))}
          >
            Call these…
          </button>
        )}
      </Heading>
      <Problem error={calling.error} />
      <div class="filters">
        <Field label="Search" value={typed.search} onChange={change("search")} placeholder="an id or a label" />
        <div class="field">
          <span aria-hidden="true">Selector</span>
          <SelectorBox
            value={typed.selector ?? ""}
            onChange={change("selector")}
            placeholder="device(category:camera)"
            error={mistake}
          />
        </div>
        <Field label="Where" value={typed.where} onChange={change("where")} code placeholder="status.battery < 30" />
      </div>
      {(found.data ?? !mistake) && (
        <Shown from={{ data: found.data, error: mistake ? undefined : found.error }}>
          {(data) => (
            <div class={mistake ? "fleet stale" : "fleet"}>
              <Facets histogram={data.label_histogram} selector={data.selector} onChange={change("selector")} />
              <div>
                <div class="row spread">
                  <Total listing={data} onlineOnly={data.filter.onlineOnly} />
                  <span class="row">
                    <Tick
                      label="Online only"
                      checked={filter.onlineOnly}
                      onChange={(only) => change("online")(only ? "1" : "")}
                    />
                    <button aria-expanded={isChoosing} onClick={() => setChoosing(!isChoosing)}>
                      Columns
                    </button>
                  </span>
                </div>
                {whereFailureIn(data) && <p class="where-failure">{whereFailureIn(data)}</p>}
                {isChoosing && <ColumnChooser columns={columns} onChange={setColumns} />}
                {data.matched > 0 ? (
                  <Rows key={JSON.stringify(data.filter)} listing={data} first={first} onScroll={setFirst} />
                ) : (
                  <Nothing filter={data.filter} hint={data.predicate_errors ? undefined : data.hint} />
                )}
              </div>
            </div>
          )}
        </Shown>
      )}
    </>
  );
}
