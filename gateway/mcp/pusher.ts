import { LRUCache } from "lru-cache";
import type { Fleet, JsonObject, Message } from "../../client/index.ts";
import { Backoff } from "../../core/backoff.ts";
import { pause, systemClock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { compilePredicate } from "../../core/predicate/predicate.ts";
import { eventPush, messagePush, noticePush, type Push } from "./envelopes.ts";
import type { Seat } from "./seat.ts";

export interface PushOptions {
  /** Selectors of events to push too. */
  watch?: readonly string[];
  pushWhere?: string;
}

/** Of mail that has piled up, this many messages are pushed, and the rest are counted. */
const BACKLOG = 50;
const MOST_HELD_EVENTS = 20;
const MOST_REMEMBERED = 50_000;
/** Receipts gather for this long, so that their writes are few and do not hold up the next push. */
const GATHER_MS = 50;
const MOST_MARKED = 1000;
/** So that one predicate can speak of both messages and events. */
const EVENT_FACTS = { type: "event", priority: "normal" };
const MESSAGE_FACTS = { type: "message", kind: "", room: "", text: "", reply_to: "" };

/** Tells a host of mail and events as they come. Nothing here marks anything as read. */
export class Pusher {
  private readonly pushed = new LRUCache<string, true>({ max: MOST_REMEMBERED });
  private readonly unmarked: string[] = [];
  private heldEvents: Push[] = [];
  private droppedEvents = 0;
  private holdsMail = false;
  private restartMail = (): void => {};

  constructor(
    private readonly fleet: Fleet,
    private readonly seat: Seat,
    private readonly options: PushOptions,
    private readonly send: (push: Push) => Promise<void>,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves once the watches are in place. */
  async start(): Promise<void> {
    this.seat.presenceChanges.listen(() => this.isIdle && void this.release());
    void this.keepOn("Pushing mail", () => this.pushMail());
    const watches = (this.options.watch ?? []).map(
      (selector) =>
        new Promise<void>((onReady) => void this.keepOn(`Watching ${selector}`, this.watcher(selector, onReady))),
    );
    await Promise.all(watches);
  }

  private get isIdle(): boolean {
    return this.seat.presence.state === "idle";
  }

  /** Tries again after an outage, or after a gap in what is stored. All but an outage is told to the host. */
  private async keepOn(what: string, work: () => Promise<void>): Promise<void> {
    for (const backoff = new Backoff(systemClock); !this.signal.aborted;) {
      try {
        await work();
        backoff.reset();
      } catch (error) {
        if (this.signal.aborted) return;
        if (error instanceof FleetError && error.details.cursor)
          await this.send(noticePush(`${what} has a gap: ${error.message}`));
        else if (!(error instanceof FleetError && error.code === "connection_error"))
          return this.send(noticePush(`${what} has stopped: ${messageOf(error)}`));
        await backoff.wait(this.signal);
      }
    }
  }

  /** Starts at the oldest unread message, so a restart finds what was held back and is still unread. */
  private async pushMail(): Promise<void> {
    let [backlog, caughtUp] = [0, false];
    const onCaughtUp = (): void => {
      if (!caughtUp && backlog > BACKLOG)
        void this.send(noticePush(`${backlog - BACKLOG} more messages are waiting. Get them with read_inbox.`));
      caughtUp = true;
    };
    const mail = this.fleet.messages.follow({ signal: this.signal, onCaughtUp });
    this.restartMail = () => mail.close();
    for await (const message of mail) {
      const { message_id: id, reply_to = "", priority } = message;
      if (this.pushed.has(id) || this.seat.awaited.has(reply_to) || !this.wants(message)) continue;
      if (!this.isIdle && priority !== "now") this.holdsMail = true;
      else if (caughtUp || priority === "now" || ++backlog <= BACKLOG) {
        this.pushed.set(id, true);
        await this.send(messagePush(message));
        if (this.unmarked.push(id) === 1) void this.markPushed();
      }
    }
  }

  /** A predicate that was written for events must not silence mail, so only `false` holds a message back. */
  private wants(message: Message): boolean {
    const { pushWhere } = this.options;
    if (pushWhere === undefined) return true;
    const device = { id: message.device_id ?? message.from, labels: new Map(), identity: {}, status: {} };
    const payload = { ...MESSAGE_FACTS, ...message } as unknown as JsonObject;
    const { matched, error } = compilePredicate(pushWhere, DEFAULT_LIMITS).evaluate({ device, payload });
    return matched || error !== undefined;
  }

  private async markPushed(): Promise<void> {
    while (this.unmarked.length > 0) {
      await pause(systemClock, GATHER_MS, this.signal);
      const ids = this.unmarked.slice(0, MOST_MARKED);
      // A receipt that stays at `queued` says less, but nothing wrong.
      await this.fleet.messages.acknowledge(ids, { pushed: true, signal: this.signal }).catch(() => {});
      this.unmarked.splice(0, ids.length);
    }
  }

  private watcher(selector: string, onReady: () => void): () => Promise<void> {
    const { pushWhere: where } = this.options;
    return async () => {
      const events = this.fleet.subscribe(selector, {
        signal: this.signal,
        ...(where && { where, bindings: EVENT_FACTS }),
      });
      await events.ready.finally(onReady);
      for await (const event of events) {
        if (this.isIdle) await this.send(eventPush(event));
        else if (this.heldEvents.push(eventPush(event)) > MOST_HELD_EVENTS && this.heldEvents.shift())
          this.droppedEvents++;
      }
    };
  }

  private async release(): Promise<void> {
    const { heldEvents, droppedEvents, holdsMail } = this;
    [this.heldEvents, this.droppedEvents, this.holdsMail] = [[], 0, false];
    if (holdsMail) this.restartMail();
    if (droppedEvents > 0) heldEvents.unshift(noticePush(`${droppedEvents} earlier events came while you were busy.`));
    await Promise.all(heldEvents.map(this.send));
  }
}
