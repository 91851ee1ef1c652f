import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import type { Fleet } from "../../client/index.ts";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import type { Loan, Upstream } from "../upstream.ts";
import { Subscriptions, updateNotice } from "./subscriptions.ts";

const MAX_SUBSCRIPTIONS = 1024;
/** How long subscriptions wait for their host to open its stream, or to open it again. */
const LINGER_MS = 60_000;

interface Listener {
  readonly loan: Loan;
  readonly subscriptions: Subscriptions;
  /** The resources that changed while no stream was open. */
  readonly missed: Set<string>;
  cancelExpiry(): void;
}

const keyOf = (token: string, session: string): string => `${token} ${session}`;

/** The subscriptions of hosts over HTTP, and the streams that carry their notices. Both live in this replica alone. */
export class Listeners {
  private readonly streams = new Map<string, Transport>();
  private readonly listeners = new Map<string, Listener>();
  private readonly quota = { limit: MAX_SUBSCRIPTIONS, used: 0 };

  constructor(
    private readonly upstream: Pick<Upstream, "borrow">,
    private readonly clock: Clock,
  ) {}

  subscriptions(token: string, session: string): Subscriptions {
    const key = keyOf(token, session);
    const known = this.listeners.get(key);
    if (known) return known.subscriptions;
    if (this.listeners.size >= MAX_SUBSCRIPTIONS) {
      throw new FleetError("limit_exceeded", `The limit for hosts that subscribe is ${MAX_SUBSCRIPTIONS} a gateway.`);
    }
    const loan = this.upstream.borrow(token);
    const fleet = (): Promise<Fleet> => Promise.resolve(loan.fleet);
    const subscriptions = new Subscriptions(fleet, (uri) => this.tell(key, uri), this.clock, this.quota);
    this.listeners.set(key, { loan, subscriptions, missed: new Set(), cancelExpiry() {} });
    this.reviewExpiry(key);
    return subscriptions;
  }

  /** Makes `stream` the one that carries a host's notices. Returns what to call when it has closed. */
  attach(token: string, session: string, stream: Transport): () => void {
    const key = keyOf(token, session);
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

  end(token: string, session: string): void {
    this.forget(keyOf(token, session));
    void this.streams.get(keyOf(token, session))?.close();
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
    listener?.loan.release();
  }
}
