import type { Msg } from "@nats-io/transport-node";
import type { NatsLink } from "./nats-link.ts";

/** Subscriptions that can come back after the server has refused them. The client forgets those for good. */
export class Subscriptions {
  private readonly refused = new Set<() => void>();

  constructor(private readonly nats: NatsLink) {}

  /** Returns a function that unsubscribes. */
  add(subject: string, handler: (received: Msg) => void): () => void {
    let subscription: { unsubscribe(): void } | undefined;
    const subscribe = (): void => {
      if (this.nats.isClosed()) return;
      subscription = this.nats.subscribe(subject, {
        callback: (failure, received) => (failure ? void this.refused.add(subscribe) : handler(received)),
      });
    };
    subscribe();
    return () => {
      this.refused.delete(subscribe);
      subscription?.unsubscribe();
    };
  }

  /** Asks again for those that were refused. */
  renew(): void {
    const refused = [...this.refused];
    this.refused.clear();
    for (const subscribe of refused) subscribe();
  }
}
