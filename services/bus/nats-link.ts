import {
  type Msg,
  type MsgHdrs,
  type NatsConnection,
  QueuedIteratorImpl,
  type ServerInfo,
  type Status,
  type Subscription,
} from "@nats-io/transport-node";
import { Changes } from "../../core/changes.ts";
import { pause, systemClock as clock, within } from "../../core/clock.ts";
import { Turns } from "../../core/turns.ts";
import type { Settings } from "../settings.ts";
import { fingerprintOf, Overlap } from "./overlap.ts";
import { inDomain } from "./subjects.ts";

/** How long the other servers of a cluster are given to learn of a subscription. */
const SPREAD_MS = 500;
/** How long a step of a move waits for a server. */
const STEP_MS = 2000;
const TRY_AGAIN_MS = 500;
/** No copy of a message is this late, since a connection that lags so far is given up. */
const LATEST_COPY_MS = 15_000;

const ignore = (): void => {};

type Callback = (failure: Error | null, message: Msg) => void;

interface Interest {
  readonly subject: string;
  readonly callback: Callback;
  /** One, and two during a move. */
  readonly subscriptions: Map<NatsConnection, Subscription>;
  overlap?: { readonly messages: Overlap; readonly next: NatsConnection } | undefined;
}

/**
 * This process's connection to NATS, through which every message passes. When its server enters lame-duck mode, it joins
 * another before it leaves that one, so that no message is lost or heard twice.
 */
export class NatsLink {
  /** It has moved to another server. The change says whether that one is in the same cluster. */
  readonly moves = new Changes<{ server: string; sameCluster: boolean }>();
  /** Of the present server, or of the last one while there is none. */
  info: ServerInfo;
  private readonly statuses = new Changes<Status>();
  private readonly interests = new Set<Interest>();
  private readonly turns = new Turns();
  /** The server that has entered lame-duck mode, for as long as this process is connected to it. */
  private leaving: NatsConnection | undefined;
  /** The fingerprints of what is sent during a move. */
  private sent: Set<string> | undefined;

  constructor(
    private current: NatsConnection,
    /** Makes another connection, to a server of the settings or one of these. */
    private readonly open: (others: readonly string[]) => Promise<NatsConnection>,
    /** Why a server has turned this process away. */
    readonly refusals: Changes<string>,
    readonly settings: Pick<Settings, "natsDomain" | "natsMaxPayload">,
  ) {
    this.info = current.info!;
    void this.follow(current);
  }

  publish(subject: string, data: Uint8Array | string, options: { reply?: string; headers?: MsgHdrs } = {}): void {
    this.sent?.add(fingerprintOf(subject, data, options.reply, options.headers));
    this.current.publish(inDomain(this.settings.natsDomain, subject), data, options);
  }

  subscribe(subject: string, { callback }: { callback: Callback }): { unsubscribe(): void } {
    const interest: Interest = { subject, callback, subscriptions: new Map() };
    this.subscribeOn(this.current, interest);
    this.interests.add(interest);
    return { unsubscribe: () => this.end(interest) };
  }

  /** The events of whichever connection is the present one. */
  status(): AsyncIterable<Status> {
    const events = new QueuedIteratorImpl<Status>();
    const stopListening = this.statuses.listen((status) => {
      events.push(status);
      if (status.type === "close") events.push(() => events.stop());
    });
    void events.iterClosed.then(stopListening);
    return events;
  }

  flush(): Promise<void> {
    return this.current.flush();
  }

  /** Drops the connection and makes it again. */
  reconnect(): Promise<void> {
    return this.current.reconnect();
  }

  isClosed(): boolean {
    return this.current.isClosed();
  }

  close(): Promise<void> {
    this.leaving = undefined;
    return this.current.close();
  }

  private end(interest: Interest): void {
    this.interests.delete(interest);
    for (const subscription of interest.subscriptions.values()) subscription.unsubscribe();
  }

  private subscribeOn(nats: NatsConnection, interest: Interest): void {
    const callback: Callback = (failure, message) => {
      const { overlap } = interest;
      // The server has refused the subscription, which ends it.
      if (failure) this.end(interest);
      if (failure || !overlap) interest.callback(failure, message);
      else if (overlap.next === nats) overlap.messages.hearOnNew(message);
      else overlap.messages.hearOnOld(message);
    };
    interest.subscriptions.set(nats, nats.subscribe(interest.subject, { callback }));
  }

  private async follow(nats: NatsConnection): Promise<void> {
    for await (const status of nats.status()) {
      if (status.type === "disconnect" && nats === this.leaving) this.leaving = undefined;
      if (nats !== this.current) {
        if (status.type === "disconnect") void nats.close();
        continue;
      }
      this.info = nats.info ?? this.info;
      if (status.type === "ldm") {
        this.leaving = nats;
        void this.turns.take("move", () => this.leave(nats));
      }
      this.statuses.notify(status);
    }
  }

  /** Looks for another server until this one ends the connection, which then mends itself as after any loss. */
  private async leave(old: NatsConnection): Promise<void> {
    for (; this.leaving === old; await pause(clock, TRY_AGAIN_MS)) {
      const next = await this.open(old.info?.connect_urls ?? []).catch(() => undefined);
      if (!next) continue;
      const sent = (this.sent = new Set<string>());
      // What was sent before this has passed its server by then, and so cannot come back on the new connection.
      await within(clock, STEP_MS, old.flush().catch(ignore));
      const isWanted = this.leaving === old && next.info !== undefined;
      await (isWanted ? this.move(old, next, sent) : next.close());
      this.sent = undefined;
      if (isWanted) return;
    }
  }

  private async move(old: NatsConnection, next: NatsConnection, sent: ReadonlySet<string>): Promise<void> {
    const sameCluster = this.info.cluster !== undefined && this.info.cluster === next.info!.cluster;
    const moved = [...this.interests];
    for (const interest of moved) {
      const pass = (message: Msg): void => void (this.interests.has(interest) && interest.callback(null, message));
      interest.overlap = { messages: new Overlap(pass, sent), next };
      this.subscribeOn(next, interest);
    }
    [this.current, this.info, this.leaving] = [next, next.info!, undefined];
    void this.follow(next);
    await within(clock, STEP_MS, next.flush().catch(ignore));
    await pause(clock, SPREAD_MS);
    const drained = moved.map(({ subscriptions }) => subscriptions.get(old)!.drain().catch(ignore));
    await within(clock, STEP_MS, Promise.all(drained));
    await within(clock, STEP_MS, old.close());
    for (const { subscriptions, overlap } of moved) {
      subscriptions.delete(old);
      overlap!.messages.endOld();
    }
    clock.after(LATEST_COPY_MS, () => {
      for (const interest of moved) if (interest.overlap?.next === next) interest.overlap = undefined;
    });
    this.moves.notify({ server: next.getServer(), sameCluster });
  }
}
