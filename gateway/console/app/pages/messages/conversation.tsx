import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { FollowHistoryOptions, Message, SendResult } from "../../../../../client/browser.ts";
import { brief, counted, when } from "../../lib/format.ts";
import { useAction, useFeed } from "../../lib/loading.ts";
import { href } from "../../lib/route.ts";
import { useSession } from "../../lib/session.ts";
import { Field, Form } from "../../parts/fields.tsx";
import { Empty, Problem, Shown } from "../../parts/states.tsx";
import { Value } from "../../parts/value.tsx";

const NEAR_THE_END_PX = 120;

function Entry({ message, inThread }: { message: Message; inThread: boolean }): JSX.Element {
  const { me } = useSession();
  const { from, device_id, relayed_for, to, kind, priority, ts, message_id, text, data, sealed } = message;
  return (
    <li class={from === me.name ? "message own" : "message"}>
      <header>
        <strong>{from}</strong>
        <span class="muted">
          {device_id && `for ${device_id} `}
          {relayed_for && `relaying ${relayed_for} `}→ {brief(to.join(", "), 80)}
        </span>
        {kind && <span class="label">{kind}</span>}
        {priority !== "normal" && <span class="label">priority: {priority}</span>}
        <time class="muted">{when(ts)}</time>
        {!inThread && <a href={href("messages", { thread: message_id })}>{message.reply_to ? "Thread" : "Reply"}</a>}
      </header>
      {sealed ? (
        <p class="muted">
          <em>This message is sealed. The console holds no keys, so it cannot show it.</em>
        </p>
      ) : text === undefined ? (
        <Value of={data} />
      ) : (
        <p>{brief(text, 50_000)}</p>
      )}
    </li>
  );
}

function Composer({ send }: { send: (text: string) => Promise<SendResult> }): JSX.Element {
  const { me } = useSession();
  const [text, setText] = useState("");
  const { run, busy, error, data } = useAction<SendResult>();
  const submit = (): void => run(() => send(text).then((sent) => (setText(""), sent)));
  return (
    <div onKeyDown={(event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit()}>
      <Form onSubmit={submit}>
        <Field label={`Message, as ${me.name}`} lines={2} value={text} onChange={setText} required />
        <div class="row">
          <button class="solid" disabled={busy}>
            Send
          </button>
          <span class="muted" role="status">
            {data && `Queued for ${counted(data.recipients, "recipient")}.`}
          </span>
        </div>
        <Problem error={error} />
      </Form>
    </div>
  );
}

export function Conversation({
  scope,
}: {
  scope: Pick<FollowHistoryOptions, "with" | "room" | "thread" | "search">;
}): JSX.Element {
  const {
    fleet: { messages },
    me,
  } = useSession();
  const feed = useFeed(
    (options) => messages.followHistory({ ...scope, limit: 100, ...options }),
    [JSON.stringify(scope)],
  );
  const [list, isAtEnd] = [useRef<HTMLOListElement>(null), useRef(true)];
  useLayoutEffect(() => void (isAtEnd.current && list.current?.scrollTo(0, list.current.scrollHeight)), [feed.data]);
  // What is on the screen has been read, unless it is sealed.
  useEffect(() => {
    const shown = new Set(feed.data?.filter(({ sealed }) => !sealed).map(({ message_id }) => message_id));
    const mark = async (): Promise<unknown> => {
      const ids = (await messages.inbox({ limit: 1000 })).messages
        .map(({ message_id }) => message_id)
        .filter((id) => shown.has(id));
      return ids.length > 0 && messages.acknowledge(ids);
    };
    if (shown.size > 0) mark().catch(() => {});
  }, [feed.data]);

  const to = scope.room ?? scope.with;
  const answered = feed.data?.findLast(({ from }) => from !== me.name) ?? feed.data?.at(-1);
  const onScroll = ({
    currentTarget: { scrollHeight, scrollTop, clientHeight },
  }: {
    currentTarget: HTMLElement;
  }): void => void (isAtEnd.current = scrollHeight - scrollTop - clientHeight < NEAR_THE_END_PX);
  return (
    <>
      <Shown from={feed}>
        {(entries) =>
          entries.length === 0 ? (
            <Empty title={scope.search ? "No messages match" : "No messages yet"} />
          ) : (
            <ol class="messages" ref={list} onScroll={onScroll} tabIndex={0} aria-label="Messages">
              {entries.map((message) => (
                <Entry key={message.message_id} message={message} inThread={scope.thread !== undefined} />
              ))}
            </ol>
          )
        }
      </Shown>
      {to !== undefined && <Composer send={(text) => messages.send(to, text)} />}
      {scope.thread !== undefined && answered && !answered.sealed && (
        <Composer send={(text) => messages.reply(answered.message_id, text)} />
      )}
      {scope.thread !== undefined && answered?.sealed && (
        <p class="muted">A reply to a sealed message must be sealed. Use fleetcall send with --reply-to.</p>
      )}
    </>
  );
}
