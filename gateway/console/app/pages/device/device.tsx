import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { CapabilityRow, JsonObject } from "../../../../../client/browser.ts";
import { brief, when } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { href, type Route } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { EventList } from "../../parts/event-list.tsx";
import { Card, Facts, Heading, Labels, Presence } from "../../parts/layout.tsx";
import { Empty, Shown } from "../../parts/states.tsx";
import { FunctionForm } from "./function-form.tsx";
import { RecentCalls } from "./recent-calls.tsx";
import { StatusPlot } from "./status-plot.tsx";

function Fields({ of }: { of: JsonObject }): JSX.Element {
  const entries = Object.entries(of);
  return entries.length > 0 ? (
    <Facts of={entries.map(([key, value]) => [key, brief(value, 2000)])} />
  ) : (
    <p class="muted">It reports none.</p>
  );
}

export function DevicePage({ route: { id } }: { route: Route }): JSX.Element {
  const { fleet, may } = useSession();
  const device = useQuery((signal) => fleet.getDeviceStatus(id, { signal }), [id], { everyMs: 1000 });
  const functions = useQuery(
    async (signal) => {
      const options = { includeOffline: true, includeSchemas: true, limit: 1000, signal };
      return (await fleet.discover(`device(${id}).function(*)`, options)).results as CapabilityRow[];
    },
    [id, device.data?.functions.join()],
  );
  const [calls, setCalls] = useState(0);
  const onCalled = (): void => (device.reload(), setCalls((count) => count + 1));
  const { online = false, last_seen = 0, labels = null, conflict, stopped, claimed_by } = device.data ?? {};
  const note = device.data && (
    <>
      <Presence online={online} said /> {!online && `since ${when(last_seen)}`}{" "}
      {stopped && <span class="warn">stopped</span>} {claimed_by && <span class="warn">claimed by {claimed_by}</span>}{" "}
      <Labels labels={labels} />
    </>
  );
  return (
    <>
      <Heading title={id} note={note}>
        {may("message") && device.data && (
          <a class="button" href={href("messages", { with: id })}>
            Write to it
          </a>
        )}
      </Heading>
      {conflict && (
        <div class="problem" role="alert">
          Two machines use this id. The second was last seen {when(conflict.last_seen)}. Give each an id of its own.
        </div>
      )}
      <Shown from={device}>
        {(shown) => (
          <div class="columns">
            <div>
              <Card title="Functions">
                <Shown from={functions}>
                  {(rows) =>
                    rows.length > 0 ? (
                      rows.map((row) => <FunctionForm key={row.name} row={row} online={online} onCalled={onCalled} />)
                    ) : (
                      <Empty title="It has no functions" />
                    )
                  }
                </Shown>
              </Card>
              <Card title="Recent calls">
                <RecentCalls id={id} calls={calls} />
              </Card>
              <Card title="Events">
                <EventList selector={`device(${id}).event(*)`} ofOne />
              </Card>
            </div>
            <div>
              <Card title="Status">
                <Fields of={shown.status} />
              </Card>
              <StatusPlot device={shown} />
              <Card title="Identity">
                <Fields of={shown.identity} />
              </Card>
            </div>
          </div>
        )}
      </Shown>
    </>
  );
}
