import type { ComponentChildren, JSX } from "preact";
import type { Loaded } from "../lib/loading.ts";

/** A mistake in a selector or a predicate has a caret line, which needs its spaces. */
export function Problem({ error, id }: { error: Error | undefined; id?: string }): JSX.Element | null {
  if (!error) return null;
  const [first, ...rest] = error.message.split("\n");
  return (
    <div class="problem" role="alert" id={id}>
      {first}
      {rest.length > 0 && <pre>{rest.join("\n")}</pre>}
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

/** What has loaded, or that it is loading. After a failure the last data stays, dimmed. */
export function Shown<Data>({
  from: { data, error },
  children,
}: {
  from: Loaded<Data>;
  children: (data: Data) => ComponentChildren;
}): JSX.Element {
  return (
    <>
      <Problem error={error} />
      {data !== undefined && <div class={error ? "stale" : undefined}>{children(data)}</div>}
      {data === undefined && !error && (
        <p class="loading" role="status">
          Loading…
        </p>
      )}
    </>
  );
}
