import { randomUUID } from "node:crypto";
import { createInbox, headers, type Msg, type MsgHdrs } from "@nats-io/transport-node";
import type { Logger } from "pino";
import { Changes } from "../../core/changes.ts";
import { Turns } from "../../core/turns.ts";
import { PartJoiner, partLabel, splitBelow, windowsOf } from "./parts.ts";
import { PayloadLimit } from "./payload-limit.ts";
import { Requests } from "./requests.ts";
import type { NatsLink } from "./nats-link.ts";
import { Subscriptions } from "./subscriptions.ts";

const LARGE_BYTES = 64 * 1024;
const PART_HEADER = "Fleetcall-Part";
/** On a part whose arrival its sender waits for. */
const PACED_HEADER = "Fleetcall-Paced";
const RECEIPT_TIMEOUT_MS = 5000;
/** Past this, large messages go out at once rather than wait here for their turn. */
const MOST_PACED_BYTES = 256 * 2 ** 20;

interface Part {
  readonly bytes: Uint8Array;
  readonly headers?: MsgHdrs;
}

/** `unsent` is certain. With `unsure`, the message may have arrived. */
export type Receipt = "received" | "unsent" | "unsure";

export type BusHandler = (message: Uint8Array, respond: (answer?: string) => void) => void;

/** Core NATS, for messages of any size. A process does not hear its own. Nothing here is stored or sent twice. */
export class Bus {
  /** Messages may have been lost in either direction before each of these. */
  readonly reconnections = new Changes();
  connected = true;
  /** While it is not connected: why a server last turned it away, if one has. */
  refusal: string | undefined;
  readonly limit: PayloadLimit;
  /** For this folder and the store only. */
  readonly requests: Requests;
  private readonly pacing = new Turns();
  private readonly paced = new Set<Promise<void>>();
  private pacedBytes = 0;
  private readonly subscriptions: Subscriptions;

  constructor(
    /** For this folder and the store only. */
    readonly nats: NatsLink,
    private readonly log: Logger,
  ) {
    this.limit = new PayloadLimit(nats);
    nats.refusals.listen((refusal) => {
      if (refusal !== this.refusal) log.warn({ reason: refusal }, "NATS refused a connection");
      if (!this.connected) this.refusal = refusal;
    });
    nats.moves.listen(({ server, sameCluster }) => {
      log.info({ server }, "moved to another NATS server");
      if (!sameCluster) this.reconnections.notify();
    });
    this.subscriptions = new Subscriptions(nats);
    this.reconnections.listen(() => this.subscriptions.renew());
    this.requests = new Requests(nats, this.subscriptions);
    void this.followStatus();
  }

  /** The most that one NATS message may hold, with its headers. */
  get maxPayload(): number {
    return this.limit.message;
  }

  publish(subject: string, message: Uint8Array, reply?: string): void {
    if (!this.connected) return;
    const last = this.publishAllButLast(subject, this.partsOf(message));
    this.nats.publish(subject, last.bytes, { headers: last.headers, reply });
  }

  /**
   * Like `publish`, for messages whose order does not matter. Over a leaf connection a large one goes only as fast as
   * a subscriber takes it in, so that leases, stops and small messages can pass it.
   */
  publishPaced(subject: string, message: Uint8Array): void {
    const isLarge = this.limit.crossesLeaf && message.length > LARGE_BYTES;
    if (!isLarge || this.pacedBytes > MOST_PACED_BYTES) return this.publish(subject, message);
    this.pacedBytes += message.length;
    const sending = this.pacing
      .take(subject, () => this.sendInWindows(subject, message))
      .catch((error: unknown) => this.log.error({ err: error, subject }, "a bus message could not be sent"))
      .finally(() => {
        this.pacedBytes -= message.length;
        this.paced.delete(sending);
      });
    this.paced.add(sending);
  }

  /** Resolves once all that was given to `publishPaced` so far has gone out. */
  async pacedSent(): Promise<void> {
    await Promise.all(this.paced);
  }

  /** Sends to a subject with one subscriber, which responds on receipt. */
  async send(subject: string, message: Uint8Array): Promise<Receipt> {
    if (!this.connected) return "unsent";
    const last = this.publishAllButLast(subject, this.partsOf(message));
    const answer = await this.requests.ask(subject, last.bytes, RECEIPT_TIMEOUT_MS, last.headers);
    return typeof answer !== "string" ? "received" : answer === "no responders" ? "unsent" : "unsure";
  }

  /** Publishes, and passes on every response until the returned function is called. */
  gather(subject: string, message: Uint8Array, onResponse: (answer: string) => void): () => void {
    const inbox = createInbox();
    const stop = this.listen(inbox, (response) => onResponse(response.string()));
    this.publish(subject, message, inbox);
    return stop;
  }

  /** Returns a function that unsubscribes. */
  subscribe(subject: string, handler: BusHandler): () => void {
    let joiner: PartJoiner | undefined;
    return this.listen(subject, (received) => {
      const label = received.headers?.get(PART_HEADER);
      const message = label ? (joiner ??= new PartJoiner()).add(label, received.data) : received.data;
      const { reply } = received;
      const respond = (answer = ""): void => void (reply && this.connected && this.nats.publish(reply, answer));
      if (received.headers?.has(PACED_HEADER)) respond();
      if (message) handler(message, respond);
    });
  }

  /** Like `subscribe`, with each NATS message as it came. For this folder and the store only. */
  listen(subject: string, handler: (received: Msg) => void): () => void {
    return this.subscriptions.add(subject, (received) => {
      try {
        handler(received);
      } catch (error) {
        this.log.error({ err: error, subject }, "a bus message could not be handled");
      }
    });
  }

  /** Resolves once the server has all that was sent so far, or the connection is lost. */
  async flush(): Promise<void> {
    if (this.connected) await this.nats.flush().catch(() => {});
  }

  async close(): Promise<void> {
    this.connected = false;
    this.requests.abandon();
    await this.nats.close();
  }

  private partsOf(message: Uint8Array): Part[] {
    const parts = splitBelow(this.maxPayload, message);
    if (parts.length === 1) return [{ bytes: message }];
    const messageId = randomUUID();
    return parts.map((bytes, index) => {
      const partHeaders = headers();
      partHeaders.set(PART_HEADER, partLabel(messageId, index, parts.length));
      return { bytes, headers: partHeaders };
    });
  }

  private publishAllButLast(subject: string, parts: Part[]): Part {
    const last = parts.pop()!;
    for (const each of parts) this.nats.publish(subject, each.bytes, { headers: each.headers });
    return last;
  }

  private async sendInWindows(subject: string, message: Uint8Array): Promise<void> {
    let isHeard = true;
    for (const window of windowsOf(this.maxPayload, this.partsOf(message))) {
      if (!this.connected) return;
      const { bytes, headers: lastHeaders = headers() } = this.publishAllButLast(subject, window);
      lastHeaders.set(PACED_HEADER, "1");
      // A subscriber of an earlier version does not answer, and is sent the rest at once.
      if (!isHeard) this.nats.publish(subject, bytes, { headers: lastHeaders });
      else isHeard = typeof (await this.requests.ask(subject, bytes, RECEIPT_TIMEOUT_MS, lastHeaders)) !== "string";
    }
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      // The client reports each refused login as one more loss, and in the end as many reconnections.
      if (type === "disconnect" && this.connected) {
        this.connected = false;
        this.requests.abandon();
        this.log.warn("lost the connection to NATS");
      } else if (type === "reconnect" && !this.connected) {
        this.connected = true;
        this.refusal = undefined;
        this.log.info("reconnected to NATS");
        this.reconnections.notify();
      } else if (type === "ldm") this.log.info("the NATS server is in lame-duck mode, so another is looked for");
    }
  }
}
