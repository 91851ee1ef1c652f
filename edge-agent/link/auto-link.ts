import { proxyAnswerIn } from "../../client/connection/proxy-answers.ts";
import type { FleetError } from "../../core/errors.ts";
import { HandshakeFailed, isTransportBlocked } from "./link-errors.ts";
import type { IncomingFrame, Link, LinkListener, OpenLink, OutgoingFrame } from "./link.ts";

/** By URL: the place in the list of the transport that last got through. All devices of a process share this. */
const remembered = new Map<string, number>();

/** Tries the other transport if the first is blocked on its way. */
class AutoLink implements Link, LinkListener {
  private link: Link;
  /** What was sent, until a dispatcher has answered. */
  private unanswered: OutgoingFrame[] | undefined = [];
  private firstError: FleetError | undefined;
  private choice: number;

  constructor(
    private readonly url: string,
    private readonly open: (choice: number, listener: LinkListener) => Link,
    private readonly listener: LinkListener,
  ) {
    this.choice = remembered.get(url) ?? 0;
    this.link = open(this.choice, this);
  }

  get writtenBytes(): number | undefined {
    return this.link.writtenBytes;
  }

  get wasReset(): boolean | undefined {
    return this.link.wasReset;
  }

  send(frame: OutgoingFrame): void {
    this.unanswered?.push(frame);
    this.link.send(frame);
  }

  end(): void {
    this.link.end();
  }

  destroy(): void {
    this.link.destroy();
  }

  onBytes(): void {
    this.listener.onBytes();
  }

  onFrame(frame: IncomingFrame): void {
    // A dispatcher that was busy for a moment must not cost a process the better transport for good.
    if (this.unanswered && !(this.firstError?.cause instanceof HandshakeFailed)) remembered.set(this.url, this.choice);
    this.unanswered = undefined;
    this.listener.onFrame(frame);
  }

  onClose(error: FleetError): void {
    if (!this.unanswered || !isTransportBlocked(error)) return this.listener.onClose(error);
    const { firstError } = this;
    const hasWorked = remembered.has(this.url);
    // What is wrong with a transport that has worked matters most. Otherwise, an HTTP status says more than a silence.
    if (firstError)
      return this.listener.onClose(
        hasWorked || (proxyAnswerIn(firstError) && !proxyAnswerIn(error)) ? firstError : error,
      );
    // The proxy is as it was, and the dispatcher behind it is away.
    if (hasWorked && (proxyAnswerIn(error)?.status ?? 0) >= 500) return this.listener.onClose(error);
    this.firstError = error;
    this.choice = 1 - this.choice;
    this.link = this.open(this.choice, this);
    for (const frame of this.unanswered) this.link.send(frame);
  }
}

export function autoLinks(...transports: [OpenLink, OpenLink]): OpenLink {
  return (url, token, listener, route) =>
    new AutoLink(url, (choice, own) => transports[choice]!(url, token, own, route), listener);
}
