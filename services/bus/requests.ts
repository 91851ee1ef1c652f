import { createInbox, type Msg, type MsgHdrs } from "@nats-io/transport-node";
import type { NatsLink } from "./nats-link.ts";
import type { Subscriptions } from "./subscriptions.ts";

/** Why a request has no answer. Only with `no responders` is it certain that nobody got it. */
export type Unanswered = "no responders" | "timeout" | "the connection to NATS was lost";

const NO_RESPONDERS = 503;

/** Requests on one inbox. The client's own make a stack trace each, and outwait a connection that is gone. */
export class Requests {
  private readonly inbox = `${createInbox()}.`;
  private readonly waiting = new Map<string, (answer: Msg | Unanswered) => void>();
  private serial = 0;

  constructor(
    private readonly nats: NatsLink,
    subscriptions: Subscriptions,
  ) {
    subscriptions.add(`${this.inbox}*`, (answer) => {
      const nobody = answer.data.length === 0 && answer.headers?.code === NO_RESPONDERS;
      this.waiting.get(answer.subject)?.(nobody ? "no responders" : answer);
    });
  }

  ask(subject: string, body: Uint8Array | string, timeoutMs: number, headers?: MsgHdrs): Promise<Msg | Unanswered> {
    const reply = this.inbox + String(++this.serial);
    this.nats.publish(subject, body, { reply, headers });
    return new Promise((resolve) => {
      const end = (answer: Msg | Unanswered): void => {
        this.waiting.delete(reply);
        clearTimeout(timer);
        resolve(answer);
      };
      const timer = setTimeout(end, timeoutMs, "timeout");
      this.waiting.set(reply, end);
    });
  }

  abandon(): void {
    for (const end of this.waiting.values()) end("the connection to NATS was lost");
  }
}
