import type { Transport } from "@modelcontextprotocol/server";
import type { Fleet } from "../../client/index.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import type { Upstream } from "../upstream.ts";
import { type Quota, Subscriptions, updateNotice } from "./subscriptions.ts";

/** How long subscriptions wait for their host to open its stream, or to open it again. */
const LINGER_MS = 60_000;

interface Listener {
  release(): void;
  readonly subscriptions: Subscriptions;
  /** The resources that changed while no stream was open. */
  readonly missed: Set<string>;
  cancelExpiry(): void;
}

const keyOf = (bearerId: string, session: string): string => `${bearerId} ${session}`;

/** The subscriptions of hosts over HTTP, and the streams that carry their notices. Both live in this replica alone. */
export class Listeners {
  private readonly streams = new Map<string, Transport>();
  private readonly listeners = new Map<string, Listener>();

  constructor(
    private readonly upstream: Pick<Upstream, "borrowFor">,
    private readonly clock: Clock,
    private readonly quota: Quota,
  ) {}

  subscriptions(bearerId: string, session: string): Subscriptions {
    const key = keyOf(bearerId, session);
    const known = this.listeners.get(key);
    if (known) return known.subscriptions;
    if (this.listeners.size >= this.quota.limit) {
      throw new FleetError("limit_exceeded", `The limit for hosts that subscribe is ${this.quota.limit} a gateway.`);
    }
    let loan = this.upstream.borrowFor(bearerId);
    const fleet = (): Promise<Fleet> => {
      if (!loan.isLatest()) {
        loan.release();
        loan = this.upstream.borrowFor(bearerId);
      }
      return Promise.resolve(loan.fleet);
    };
    const subscriptions = new Subscriptions(fleet, (uri) => this.tell(key, uri), this.clock, this.quota);
    this.listeners.set(key, { release: () => loan.release(), subscriptions, missed: new Set(), cancelExpiry() {} });
    this.reviewExpiry(key);
    return subscriptions;
  }

  /** Makes `stream` the one that carries a host's notices. Returns what to call when it has closed. */
  attach(bearerId: string, session: string, stream: Transport): () => void {
    const key = keyOf(bearerId, session);
    void this.streams.get(key)?.close();
    this.streams.set(key, stream);
    this.reviewExpiry(key);
    // The stream takes messages once its request has been handled.
    this.clock.after(0, () => {
      for (const uri of [...(this.listeners.get(key)?.missed ?? [])]) this.tell(key, uri);
    });
    return () => {
      void stream.close();
      if (this.streams.get(key) !== stream) return;
      this.streams.delete(key);
      this.reviewExpiry(key);
    };
  }

  end(bearerId: string, session: string): void {
    this.forget(keyOf(bearerId, session));
    void this.streams.get(keyOf(bearerId, session))?.close();
  }

  close(): void {
    for (const key of this.listeners.keys()) this.forget(key);
    for (const stream of this.streams.values()) void stream.close();
  }

  private tell(key: string, uri: string): void {
    const stream = this.streams.get(key);
    const missed = this.listeners.get(key)?.missed;
    if (!stream) return void missed?.add(uri);
    missed?.delete(uri);
    stream.send(updateNotice(uri)).catch(() => missed?.add(uri));
  }

  private reviewExpiry(key: string): void {
    const listener = this.listeners.get(key);
    listener?.cancelExpiry();
    if (listener && !this.streams.has(key)) listener.cancelExpiry = this.clock.after(LINGER_MS, () => this.forget(key));
  }

  private forget(key: string): void {
    const listener = this.listeners.get(key);
    this.listeners.delete(key);
    listener?.cancelExpiry();
    listener?.subscriptions.close();
    listener?.release();
  }
}
