import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { useAction, useQuery } from "../../lib/loading.ts";
import { type Route, useAddressed } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { textIn } from "../../lib/typed.ts";
import { Form, PLAIN_TYPING } from "../../parts/fields.tsx";
import { Card, Heading, Side } from "../../parts/layout.tsx";
import { Empty, Problem } from "../../parts/states.tsx";
import { Contacts } from "./contacts.tsx";
import { Conversation } from "./conversation.tsx";

export function MessagesPage({ route }: { route: Route }): JSX.Element {
  const {
    fleet: { rooms },
    may,
  } = useSession();
  const [{ with: partner, room, thread, search }, set] = useAddressed(route);
  const [words, setWords] = useState(search ?? "");
  const joined = useQuery(
    async (signal) =>
      room !== undefined && (await rooms.list({ signal })).rooms.some((each) => each.room === room && each.joined),
    [room],
  );
  const membership = useAction();
  const toggle = (): void => membership.run(() => rooms[joined.data ? "leave" : "join"](room!).then(joined.reload));
  const isShut = room !== undefined && !joined.data && !may("any_inbox");
  return (
    <>
      <Heading title="Messages" />
      <div class="mail">
        <Side class="contacts" title="Conversations">
          <Contacts query={route.query} />
        </Side>
        <Card>
          <div class="row spread">
            <h2>{room ?? partner ?? (thread ? "Thread" : "All messages")}</h2>
            <div class="row">
              <Form onSubmit={() => set({ search: words })}>
                <input
                  {...PLAIN_TYPING}
                  type="search"
                  aria-label="Search"
                  placeholder="Search"
                  value={words}
                  onInput={(event) => setWords(event.currentTarget.value)}
                />
              </Form>
              {room && joined.data !== undefined && (
                <button disabled={membership.busy} onClick={toggle}>
                  {joined.data ? "Leave" : "Join"}
                </button>
              )}
            </div>
          </div>
          <Problem error={membership.error ?? joined.error} />
          {isShut ? (
            <Empty title="You are not in this room">Join it to read and write.</Empty>
          ) : (
            <Conversation scope={{ with: partner, room, thread, search: textIn(search) }} />
          )}
        </Card>
      </div>
    </>
  );
}
