import { setMaxListeners } from "node:events";
import { type Logger, pino } from "pino";
import { tokenEnd } from "../../client/access/token-end.ts";
import { connect, type ConnectOptions, type Fleet } from "../../client/index.ts";
import { Backoff } from "../../core/backoff.ts";
import { systemClock } from "../../core/clock.ts";
import { deferred } from "../../core/deferred.ts";
import { FleetError } from "../../core/errors.ts";
import { Turns } from "../../core/turns.ts";
import { Cursors } from "./cursors.ts";
import type { Destination } from "./items.ts";
import { Poster } from "./poster.ts";

/** What a relay's sources work with. */
export interface Relay {
  readonly fleet: Fleet;
  readonly cursors: Cursors;
  readonly log: Logger;
  readonly signal: AbortSignal;
  readonly forward: Destination["deliver"];
}

/** Calls `onReady` once nothing later can be missed. */
export type Source = (relay: Relay, onReady: () => void) => Promise<void>;

export interface RelayOptions {
  connection: ConnectOptions;
  /** Where its cursors are kept. */
  folder: string;
  open(poster: Poster, cursors: Cursors): { destination: Destination; sources: Source[] };
  onReady(): void;
}

/** Whether the control plane refused one message. Any other error is about the connection or the relay's token. */
export const isMailRefusal = (error: unknown): error is FleetError =>
  error instanceof FleetError && !["connection_error", "cancelled", "unauthenticated"].includes(error.code);

async function keepRunning(source: Source, relay: Relay, onReady: () => void): Promise<void> {
  for (const backoff = new Backoff(systemClock); !relay.signal.aborted; await backoff.wait(relay.signal)) {
    await source(relay, onReady).catch((error: unknown) => {
      if (relay.signal.aborted) return;
      if (!(error instanceof FleetError && error.code === "connection_error")) throw error;
      relay.log.warn({ reason: error.message }, "waiting for the control plane");
    });
  }
}

/** Forwards until `stopping` aborts. Throws what it cannot get past, such as a refusal of its token or its destination. */
export async function runRelay(options: RelayOptions, stopping: AbortSignal): Promise<void> {
  const log = pino({ base: { role: "relay" } }, pino.destination(2));
  const failed = new AbortController();
  const signal = AbortSignal.any([stopping, failed.signal]);
  setMaxListeners(0, signal);
  const cursors = new Cursors(options.folder);
  const { destination, sources } = options.open(new Poster(log, signal), cursors);
  const fleet = connect({ ...options.connection, exactIntegers: true, keysFolder: false });
  const turns = new Turns();
  const forward: Relay["forward"] = (item) => turns.take("", () => destination.deliver(item));
  const relay = { fleet, cursors, log, signal, forward };
  const ready = sources.map(() => deferred());
  void Promise.all(ready.map(({ promise }) => promise)).then(() => options.onReady());
  const running = [
    ...sources.map((source, at) => keepRunning(source, relay, ready[at]!.resolve)),
    tokenEnd(fleet, signal),
  ];
  await Promise.all(running.map((work) => work.catch((error: unknown) => failed.abort(error))));
  await fleet.close();
  failed.signal.throwIfAborted();
}
