import type { JSX } from "preact";
import { when } from "../lib/format.ts";
import { useFeed } from "../lib/loading.ts";
import { href } from "../lib/route.ts";
import { useSession } from "../lib/session.ts";
import { Table } from "./layout.tsx";
import { Empty, Shown } from "./states.tsx";
import { Value } from "./value.tsx";

const LOOK_BACK_MS = 60_000;

/** The latest events, live. */
export function EventList({ selector, ofOne = false }: { selector: string; ofOne?: boolean }): JSX.Element {
  const { fleet } = useSession();
  const open = (options: object): ReturnType<typeof fleet.subscribe> =>
    fleet.subscribe(selector, { sinceAgoMs: LOOK_BACK_MS, ...options });
  const events = useFeed(open, [selector], ofOne ? 12 : 100);
  return (
    <Shown from={events}>
      {(list) =>
        list.length === 0 ? (
          <Empty title="No events in the last minute">New ones appear here as they happen.</Empty>
        ) : (
          <Table
            headings={["Time", ...(ofOne ? [] : ["Device"]), "Event", "Payload"]}
            rows={list
              .toReversed()
              .map(({ cursor, ts, device_id, event, payload }) => [
                cursor,
                <time>{when(ts)}</time>,
                ...(ofOne ? [] : [<a href={href(`device/${device_id}`)}>{device_id}</a>]),
                <code>{event}</code>,
                <Value of={payload} short />,
              ])}
          />
        )
      }
    </Shown>
  );
}
