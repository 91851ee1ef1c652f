// How pages get their data. A browser has six connections for a site, so a page holds one stream at most, and a hidden tab none.
import { useEffect, useRef, useState } from "preact/hooks";
import type { Subscription } from "../../../../client/browser.ts";
import { pause, systemClock } from "../../../../core/clock.ts";

const REDRAW_MS = 100;

export interface Loaded<Data> {
  /** The latest that was loaded, which may be for earlier inputs. */
  data: Data | undefined;
  error: Error | undefined;
}

function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const onChange = (): void => setVisible(!document.hidden);
    document.addEventListener("visibilitychange", onChange);
    return () => document.removeEventListener("visibilitychange", onChange);
  }, []);
  return visible;
}

/** Loads when `inputs` change, after `settleMs` without another change, and again each `everyMs`. */
export function useQuery<Data>(
  load: (signal: AbortSignal) => Promise<Data>,
  inputs: readonly unknown[],
  { everyMs = Infinity, settleMs = 0 } = {},
): Loaded<Data> & { reload: () => void } {
  const [state, setState] = useState<Loaded<Data>>({ data: undefined, error: undefined });
  const [reloads, setReloads] = useState(0);
  const visible = useVisible();
  const hasLoaded = useRef(false);
  useEffect(() => {
    const ending = new AbortController();
    const { signal } = ending;
    const run = async (): Promise<void> => {
      if (hasLoaded.current) await pause(systemClock, settleMs, signal);
      while (!signal.aborted) {
        try {
          const data = await load(signal);
          if (!signal.aborted) setState({ data, error: undefined });
        } catch (error) {
          if (!signal.aborted) setState(({ data }) => ({ data, error: error as Error }));
        }
        hasLoaded.current = true;
        if (everyMs === Infinity || !visible) return;
        await pause(systemClock, everyMs, signal);
      }
    };
    void run();
    return () => ending.abort();
  }, [...inputs, reloads, visible]);
  return { ...state, reload: () => setReloads((count) => count + 1) };
}

/** The latest `most` items of a stream, oldest first. */
export function useFeed<Item>(
  open: (options: { signal: AbortSignal; since?: string }) => Subscription<Item>,
  inputs: readonly unknown[],
  most = 200,
): Loaded<Item[]> {
  const [state, setState] = useState<Loaded<Item[]>>({ data: undefined, error: undefined });
  const kept = useRef<{ items: Item[]; since?: string }>({ items: [] });
  const visible = useVisible();
  useEffect(() => {
    kept.current = { items: [] };
    setState({ data: undefined, error: undefined });
  }, inputs);
  useEffect(() => {
    if (!visible) return;
    const [ending, feed] = [new AbortController(), kept.current];
    const { signal } = ending;
    let redraw: ReturnType<typeof setTimeout> | undefined;
    const show = (): void => {
      redraw ??= setTimeout(
        () => ((redraw = undefined), signal.aborted || setState({ data: [...feed.items], error: undefined })),
        REDRAW_MS,
      );
    };
    const run = async (): Promise<void> => {
      const stream = open({ signal, ...(feed.since && { since: feed.since }) });
      await stream.ready;
      show();
      for await (const item of stream) {
        if (feed.items.push(item) > most) feed.items.shift();
        feed.since = stream.cursor;
        show();
      }
    };
    run().catch((error: Error) => {
      clearTimeout(redraw);
      if (!signal.aborted) setState(({ data }) => ({ data, error }));
    });
    return () => ending.abort();
  }, [...inputs, visible]);
  return state;
}

export interface Action<Result> extends Loaded<Result> {
  busy: boolean;
  /** Does nothing while the last run is under way, so that a double click sends once. */
  run: (work: () => Promise<Result>) => void;
}

export function useAction<Result = unknown>(): Action<Result> {
  const [state, setState] = useState<Loaded<Result> & { busy: boolean }>({
    data: undefined,
    error: undefined,
    busy: false,
  });
  const running = useRef(false);
  const run = (work: () => Promise<Result>): void => {
    if (running.current) return;
    running.current = true;
    setState({ data: undefined, error: undefined, busy: true });
    Promise.resolve()
      .then(work)
      .then(
        (data) => setState({ data, error: undefined, busy: false }),
        (error: Error) => setState({ data: undefined, error, busy: false }),
      )
      .finally(() => (running.current = false));
  };
  return { ...state, run };
}
