import { randomUUID } from "node:crypto";
import { createInbox, headers, type Msg, type MsgHdrs, type NatsConnection } from "@nats-io/transport-node";
import type { Logger } from "pino";
import { Changes } from "../../core/changes.ts";
import { PartJoiner, partLabel, splitBelow } from "./parts.ts";
import { Requests } from "./requests.ts";

const PART_HEADER = "Fleetcall-Part";
const RECEIPT_TIMEOUT_MS = 5000;

/** `unsent` is certain. With `unsure`, the message may have arrived. */
export type Receipt = "received" | "unsent" | "unsure";

export type BusHandler = (message: Uint8Array, respond: (answer?: string) => void) => void;

/** Core NATS, for messages of any size. A process does not hear its own. Nothing here is stored or sent twice. */
export class Bus {
  /** Messages may have been lost in either direction before each of these. */
  readonly reconnections = new Changes();
  connected = true;
  maxPayload: number;
  /** For this folder and the store only. */
  readonly requests: Requests;

  constructor(
    /** For this folder and the store only. */
    readonly nats: NatsConnection,
    private readonly log: Logger,
  ) {
    this.maxPayload = nats.info!.max_payload;
    this.requests = new Requests(nats);
    void this.followStatus();
  }

  publish(subject: string, message: Uint8Array, reply?: string): void {
    if (!this.connected) return;
    const last = this.publishAllButLast(subject, message);
    this.nats.publish(subject, last.part, { headers: last.headers, reply });
  }

  /** Sends to a subject with one subscriber, which responds on receipt. */
  async send(subject: string, message: Uint8Array): Promise<Receipt> {
    if (!this.connected) return "unsent";
    const last = this.publishAllButLast(subject, message);
    const answer = await this.requests.ask(subject, last.part, RECEIPT_TIMEOUT_MS, last.headers);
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
      if (message) handler(message, (answer) => received.respond(answer));
    });
  }

  /** Like `subscribe`, with each NATS message as it came. For this folder and the store only. */
  listen(subject: string, handler: (received: Msg) => void): () => void {
    if (this.nats.isClosed()) return () => {};
    const subscription = this.nats.subscribe(subject, {
      callback: (failure, received) => {
        try {
          if (failure) throw failure;
          handler(received);
        } catch (error) {
          this.log.error({ err: error, subject }, "a bus message could not be handled");
        }
      },
    });
    return () => subscription.unsubscribe();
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

  private publishAllButLast(subject: string, message: Uint8Array): { part: Uint8Array; headers?: MsgHdrs } {
    const parts = splitBelow(this.maxPayload, message);
    if (parts.length === 1) return { part: message };
    const messageId = randomUUID();
    const labelled = parts.map((part, index) => {
      const partHeaders = headers();
      partHeaders.set(PART_HEADER, partLabel(messageId, index, parts.length));
      return { part, headers: partHeaders };
    });
    const last = labelled.pop()!;
    for (const each of labelled) this.nats.publish(subject, each.part, { headers: each.headers });
    return last;
  }

  private async followStatus(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type === "disconnect") {
        this.connected = false;
        this.requests.abandon();
        this.log.warn("lost the connection to NATS");
      } else if (type === "reconnect") {
        this.connected = true;
        this.maxPayload = this.nats.info?.max_payload ?? this.maxPayload;
        this.log.info("reconnected to NATS");
        this.reconnections.notify();
      }
    }
  }
}
