import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { counted } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { href, type Route, useAddressed } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { Tick } from "../../parts/fields.tsx";
import { Heading } from "../../parts/layout.tsx";
import { isAboutSelector, SelectorBox } from "../../parts/selector-box.tsx";
import { Empty, Shown } from "../../parts/states.tsx";
import { Facets } from "./facets.tsx";
import { Rows } from "./rows.tsx";

const EVERYTHING = "device(*)";
/** Three of these are loaded: the one that is in view, and one on each side. */
const BLOCK = 100;

export function FleetPage({ route }: { route: Route }): JSX.Element {
  const { fleet, may } = useSession();
  const [{ selector: typed = "", online }, set] = useAddressed(route);
  const [first, setFirst] = useState(0);
  const selector = typed.trim() || EVERYTHING;
  const offset = Math.max(0, Math.floor(first / BLOCK) - 1) * BLOCK;
  const found = useQuery(
    async (signal) => ({
      selector,
      ...(await fleet.discover(selector, { includeOffline: !online, offset, limit: 3 * BLOCK, signal })),
    }),
    [selector, online, offset],
    { everyMs: 2000, settleMs: 80 },
  );
  const choose = (text: string): void => (set({ selector: text }), setFirst(0));
  const { scope = "", matched = 0 } = found.data ?? {};
  const mistake = isAboutSelector(found.error) ? found.error : undefined;
  const noun = scope.includes("function") ? "function" : scope.includes("event") ? "event" : "device";
  return (
    <>
      <Heading title="Fleet">
        {may("call") && noun !== "event" && (
          <a class="button" href={href("call", { selector: noun === "device" ? `${selector}.function()` : selector })}>
            Call these…
          </a>
        )}
      </Heading>
      <SelectorBox
        value={typed}
        onChange={choose}
        placeholder="device(category:camera, location:lab-A/*)"
        error={mistake}
      />
      {(found.data ?? !mistake) && (
        <Shown from={{ data: found.data, error: mistake ? undefined : found.error }}>
          {(data) => (
            <div class={mistake ? "fleet stale" : "fleet"}>
              <Facets histogram={data.label_histogram} selector={data.selector} onChange={choose} />
              <div>
                <div class="row spread">
                  <strong role="status">{counted(matched, noun)}</strong>
                  <Tick
                    label="Online only"
                    checked={Boolean(online)}
                    onChange={(only) => set({ online: only ? "1" : "" })}
                  />
                </div>
                {matched > 0 ? (
                  <Rows
                    key={data.selector}
                    total={matched}
                    first={first}
                    offset={data.offset}
                    rows={data.results}
                    onScroll={setFirst}
                  />
                ) : data.selector === EVERYTHING && !online ? (
                  <Empty title="No devices yet">
                    Start some with <code>fleetcall simulate</code>, or invite a phone.
                  </Empty>
                ) : (
                  <Empty title="Nothing matches">{data.hint}</Empty>
                )}
              </div>
            </div>
          )}
        </Shown>
      )}
    </>
  );
}
