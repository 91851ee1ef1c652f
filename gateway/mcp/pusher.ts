import { LRUCache } from "lru-cache";
import type { Fleet, JsonObject, Message } from "../../client/index.ts";
import { Backoff } from "../../core/backoff.ts";
import { pause, systemClock } from "../../core/clock.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { compilePredicate } from "../../core/predicate/predicate.ts";
import type { Embedder } from "../meaning/nearness.ts";
import type { Sifter } from "../meaning/sifter.ts";
import { eventPush, messagePush, noticePush, type Push, withWaiting } from "./envelopes.ts";
import type { Seat } from "./seat.ts";

export interface PushOptions {
  /** Selectors of events to push too. */
  watch?: readonly string[];
  pushWhere?: string;
  /** Topics. A room message that is near none of them is not pushed. */
  interests?: string;
}

export interface PusherOptions extends PushOptions {
  model: () => Promise<Embedder>;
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
  private sifter: Sifter | undefined;
  /** Whether a room message has been kept back since a push last said how many are waiting. */
  private owesCount = false;
  private toldWaiting: number | undefined;
  private restartMail = (): void => {};

  constructor(
    private readonly fleet: Fleet,
    private readonly seat: Seat,
    private readonly options: PusherOptions,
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
    const { interests } = this.options;
    if (interests !== undefined) this.sifter ??= await this.sifterFor(interests);
    const { sifter } = this;
    let [backlog, caughtUp] = [0, false];
    const tellBacklog = async (): Promise<void> => {
      if (backlog > BACKLOG)
        await this.send(noticePush(`${backlog - BACKLOG} more messages are waiting. Get them with read_inbox.`));
      // Each of those pushes counted only the messages that had been judged before it.
      const waiting = backlog > 0 ? await sifter?.waiting(false) : undefined;
      if (waiting && waiting !== this.toldWaiting)
        await this.send(withWaiting(noticePush("That was all of the earlier mail that is pushed."), waiting));
    };
    const onCaughtUp = (): void => {
      if (caughtUp) return;
      caughtUp = true;
      if (sifter) sifter.afterQueued(tellBacklog);
      else void tellBacklog();
    };
    const offer = async (message: Message, isLive: boolean, overtakes: boolean): Promise<void> => {
      // The presence may have changed while the message was being judged.
      if (this.mustHold(message)) this.holdsMail = true;
      else if (isLive || message.priority === "now" || ++backlog <= BACKLOG) await this.pushMessage(message, overtakes);
    };
    const mail = this.fleet.messages.follow({ signal: this.signal, onCaughtUp });
    this.restartMail = () => mail.close();
    for await (const message of mail) {
      const { message_id: id, reply_to = "" } = message;
      if (this.pushed.has(id) || this.seat.awaited.has(reply_to) || !this.wants(message)) continue;
      const isLive = caughtUp;
      if (!this.mustHold(message) && sifter?.take(message, () => offer(message, isLive, false))) this.owesCount = true;
      else await offer(message, isLive, true);
    }
  }

  private mustHold({ priority }: Message): boolean {
    return !this.isIdle && priority !== "now";
  }

  private async sifterFor(text: string): Promise<Sifter> {
    const [{ Interests }, { Sifter }, model] = await Promise.all([
      import("../meaning/interests.ts"),
      import("../meaning/sifter.ts"),
      this.options.model(),
    ]);
    const interests = new Interests(text, model, (why) => {
      this.send(noticePush(`Your interests are matched by words, not by meaning. ${why}`)).catch(() => {});
    });
    // This loads the model ahead of the first message, or tells the host that there is none.
    interests.isNear("").catch(() => {});
    return new Sifter(this.fleet.messages, interests, systemClock, this.signal);
  }

  private async pushMessage(message: Message, overtakes: boolean): Promise<void> {
    const { message_id: id } = message;
    this.pushed.set(id, true);
    const push = messagePush(message);
    await this.send(this.sifter ? await this.counted(push, this.sifter, overtakes) : push);
    if (this.unmarked.push(id) === 1) void this.markPushed();
  }

  /** Events can come in floods, so only the first one after a change asks the inbox for the count. */
  private async pushEvent(push: Push): Promise<void> {
    await this.send(this.sifter && this.owesCount ? await this.counted(push, this.sifter, true) : push);
  }

  private async counted(push: Push, sifter: Sifter, overtakes: boolean): Promise<Push> {
    if (overtakes) this.owesCount = false;
    return withWaiting(push, (this.toldWaiting = await sifter.waiting(overtakes)));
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
        if (this.isIdle) await this.pushEvent(eventPush(event));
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
