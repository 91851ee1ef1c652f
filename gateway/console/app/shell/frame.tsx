import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Right } from "../../../../core/access/roles.ts";
import { useQuery } from "../lib/loading.ts";
import { href, type Route, useRoute } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { AccessPage } from "../pages/access/access.tsx";
import { ActivityPage } from "../pages/activity.tsx";
import { ApprovalsPage } from "../pages/approvals.tsx";
import { AuthorizePage } from "../pages/authorize.tsx";
import { CallPage } from "../pages/call/call.tsx";
import { DevicePage } from "../pages/device/device.tsx";
import { FleetPage } from "../pages/fleet/fleet.tsx";
import { HallPage } from "../pages/hall.tsx";
import { MessagesPage } from "../pages/messages/messages.tsx";
import { OperationsPage } from "../pages/operations/operation.tsx";
import { QueryPage } from "../pages/query/query.tsx";
import { SchedulesPage } from "../pages/schedules.tsx";
import { Empty } from "../parts/states.tsx";
import { StopBanner, useStopping } from "./stop.tsx";
import { ThemeButton } from "./theme.tsx";

const PAGES: { path: string; name?: string; needs: Right; Page: (props: { route: Route }) => JSX.Element }[] = [
  { path: "fleet", name: "Fleet", needs: "discover", Page: FleetPage },
  { path: "device", needs: "discover", Page: DevicePage },
  { path: "query", name: "Query", needs: "discover", Page: QueryPage },
  { path: "call", name: "Call", needs: "call", Page: CallPage },
  { path: "operations", name: "Operations", needs: "read_operations", Page: OperationsPage },
  { path: "approvals", name: "Approvals", needs: "call", Page: ApprovalsPage },
  { path: "activity", name: "Activity", needs: "subscribe", Page: ActivityPage },
  { path: "messages", name: "Messages", needs: "inbox", Page: MessagesPage },
  { path: "schedules", name: "Schedules", needs: "read_operations", Page: SchedulesPage },
  { path: "hall", name: "Hall", needs: "discover", Page: HallPage },
  { path: "access", name: "Access", needs: "manage_tokens", Page: AccessPage },
  { path: "authorize", needs: "authorize_clients", Page: AuthorizePage },
];

function focusSelector(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target as HTMLElement).matches("input, textarea, select")) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("[role=combobox]")?.focus();
}

export function Frame({ disconnected, onSignOut }: { disconnected: boolean; onSignOut: () => void }): JSX.Element {
  const { fleet, me, may } = useSession();
  const [route, visits] = useRoute();
  const main = useRef<HTMLElement>(null);
  const unread = useQuery(
    async (signal) => (may("inbox") ? (await fleet.messages.inbox({ limit: 0, signal })).unread : 0),
    [],
    { everyMs: 3000 },
  ).data;
  const guards = useQuery(
    async (signal) => (may("discover") ? (await fleet.guards.list({ kind: "stop", signal })).guards : []),
    [],
    { everyMs: 1500 },
  );
  const stopping = useStopping(guards.reload);
  useEffect(() => {
    addEventListener("keydown", focusSelector);
    return () => removeEventListener("keydown", focusSelector);
  }, []);
  useEffect(() => void (visits > 0 && (scrollTo(0, 0), main.current?.focus({ preventScroll: true }))), [visits]);
  const page = PAGES.find(({ path }) => path === route.page);
  return (
    <div class="frame">
      <button class="skip" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <aside>
        <a class="brand" href={href("fleet")}>
          <img src="assets/icon.svg" alt="" /> fleetcall
        </a>
        {may("call") && (
          <div class="stop-bar">
            <button
              class="estop"
              title="Stops every device at once, until an operator releases the stop"
              onClick={stopping.press}
            >
              Stop all
            </button>
          </div>
        )}
        <nav aria-label="Pages">
          {PAGES.filter(({ name, needs }) => name && may(needs)).map(({ path, name }) => (
            <a
              key={path}
              href={href(path)}
              aria-current={path === (route.page === "device" ? "fleet" : route.page) && "page"}
            >
              {name}{" "}
              {path === "messages" && Boolean(unread) && (
                <span class="badge" title="unread">
                  {unread}
                </span>
              )}
            </a>
          ))}
        </nav>
        <footer>
          <p title={me.name}>
            <strong>{me.name}</strong>{" "}
            <small class="muted">
              {me.role} in {me.tenant}
            </small>
          </p>
          <ThemeButton />
          <button class="quiet" onClick={onSignOut}>
            Sign out
          </button>
        </footer>
      </aside>
      <main ref={main} tabIndex={-1}>
        {disconnected && (
          <p class="banner" role="alert">
            <strong>Disconnected.</strong> What you see may be out of date. Trying again…
          </p>
        )}
        <StopBanner stops={guards.data ?? []} stopping={stopping} onChange={guards.reload} />
        {page && may(page.needs) ? (
          <page.Page key={visits} route={route} />
        ) : (
          <Empty title={page ? "Your token does not allow this page" : "There is no such page"}>
            {page && `It has the role ${me.role}.`}
          </Empty>
        )}
      </main>
    </div>
  );
}
