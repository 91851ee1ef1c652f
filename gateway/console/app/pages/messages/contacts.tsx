import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { DeviceRow } from "../../../../../client/browser.ts";
import { brief } from "../../lib/format.ts";
import { useQuery } from "../../lib/loading.ts";
import { go, href, type Route } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { Field, Form } from "../../parts/fields.tsx";
import { Presence } from "../../parts/layout.tsx";
import { Shown } from "../../parts/states.tsx";

export function Contacts({ query }: Pick<Route, "query">): JSX.Element {
  const { fleet, may } = useSession();
  const [address, setAddress] = useState("");
  const contacts = useQuery(
    async (signal) => {
      if (!may("message")) return { agents: [], rooms: [] };
      const options = { includeOffline: true, includeStatus: true, signal };
      const [found, { rooms }] = await Promise.all([
        fleet.discover("device(category:agent)", options),
        fleet.rooms.list({ signal }),
      ]);
      return {
        agents: (found.results as DeviceRow[]).toSorted((one, other) => Number(other.online) - Number(one.online)),
        rooms,
      };
    },
    [],
    { everyMs: 3000 },
  );
  const open = (name: string): void => go("messages", name.startsWith("#") ? { room: name } : { with: name });
  return (
    <nav aria-label="Conversations">
      <a href={href("messages")} aria-current={!(query.with ?? query.room ?? query.thread) && "page"}>
        {may("any_inbox") ? "Everyone's messages" : "All my messages"}
      </a>
      <Shown from={contacts}>
        {({ agents, rooms }) => (
          <>
            <h3>Agents</h3>
            {agents.length === 0 && (
              <small class="muted">
                None yet. <code>fleetcall mcp --as NAME</code> adds one.
              </small>
            )}
            {agents.map(({ device_id: name, online, status, full_status }) => (
              <a key={name} href={href("messages", { with: name })} aria-current={query.with === name && "page"}>
                <Presence online={online} /> {name}
                <small class="muted">
                  {online ? [status, brief(full_status?.summary ?? "", 80)].filter(Boolean).join(" · ") : "offline"}
                </small>
              </a>
            ))}
            <h3>Rooms</h3>
            {rooms.length === 0 && <small class="muted">None yet.</small>}
            {rooms.map(({ room, members, unread }) => (
              <a key={room} href={href("messages", { room })} aria-current={query.room === room && "page"}>
                {room} {unread > 0 && <span class="badge">{unread}</span>}
                <small class="muted">{members === 1 ? "1 member" : `${members} members`}</small>
              </a>
            ))}
          </>
        )}
      </Shown>
      <Form onSubmit={() => open(address.trim())}>
        <Field label="Write to" placeholder="name or #room" value={address} onChange={setAddress} required />
      </Form>
    </nav>
  );
}
