// Judges room messages one after another, beside the stream of mail, so that no other message waits for the model.
import type { Fleet, Message } from "../../client/index.ts";
import { type Clock, within } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import type { Interests } from "./interests.ts";
import { textOf } from "./passages.ts";
import { Unpushed } from "./unpushed.ts";

/** A message is pushed unjudged if its own turn takes this long, or if it has waited this long for its turn. */
const JUDGE_MS = 10_000;
const QUEUE_MS = 60_000;
const MOST_QUEUED_CHARS = 32 * 2 ** 20;
/** What a message takes besides its body. */
const FRAME_CHARS = 1000;

export class Sifter {
  private readonly unpushed: Unpushed;
  private readonly queued = new Set<string>();
  private queuedChars = 0;
  private last: Promise<void> = Promise.resolve();
  /** A judgement that was given up on. Until it ends, no message waits for another. */
  private overdue: Promise<unknown> | undefined;

  constructor(
    private readonly mail: Pick<Fleet["messages"], "inbox" | "receipts">,
    private readonly interests: Pick<Interests, "isNear">,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {
    this.unpushed = new Unpushed(mail, clock, signal);
  }

  /**
   * Takes a message that has to be judged, and calls `onNear` later if it is to be pushed. Returns false for one that is
   * to be pushed at once. A message that it holds already is taken again without effect.
   */
  take(message: Message, onNear: () => Promise<void>): boolean {
    const { message_id: id, room, priority, unreadable } = message;
    if (room === undefined || priority === "high" || priority === "now" || unreadable) return false;
    if (this.queued.has(id) || this.unpushed.has(id)) return true;
    const chars = FRAME_CHARS + (message.text ?? stringifyJson(message.data)).length;
    if (this.queuedChars + chars > MOST_QUEUED_CHARS) return false;
    const lateAtMs = this.clock.monotonic() + QUEUE_MS;
    this.queued.add(id);
    this.unpushed.add(id);
    this.queuedChars += chars;
    this.afterQueued(async () => {
      const isNear = this.clock.monotonic() >= lateAtMs || (await this.judgeInTime(message));
      this.queued.delete(id);
      this.queuedChars -= chars;
      if (!isNear) return;
      this.unpushed.delete(id);
      await onNear();
    });
    return true;
  }

  /** Runs `work` once all the messages that were taken so far have been dealt with. */
  afterQueued(work: () => Promise<void>): void {
    // Only a push to a host that has gone can fail.
    this.last = this.last.then(() => (this.signal.aborted ? undefined : work())).catch(() => {});
  }

  /**
   * How many of the messages that it took are unread and not pushed, or nothing if that is not known. For a push that
   * overtakes the queue, that includes the queue. For one that comes out of it, the rest of the queue is later mail.
   */
  waiting(overtakes: boolean): Promise<number | undefined> {
    return this.unpushed.count((id) => !overtakes && this.queued.has(id));
  }

  private async judgeInTime(message: Message): Promise<boolean> {
    if (this.overdue) return true;
    const judging = this.judge(message).catch(() => true);
    const isNear = await within(this.clock, JUDGE_MS, judging);
    if (isNear === undefined) this.overdue = judging.finally(() => (this.overdue = undefined));
    return isNear ?? true;
  }

  private async judge(message: Message): Promise<boolean> {
    return (await this.interests.isNear(textOf(message))) || (await this.answersOwn(message));
  }

  /** Only its sender gets the receipts of a message. */
  private async answersOwn({ reply_to }: Message): Promise<boolean> {
    if (reply_to === undefined) return false;
    try {
      await this.mail.receipts(reply_to, { signal: this.signal });
      return true;
    } catch (error) {
      if (error instanceof FleetError && error.code === "not_found") return false;
      throw error;
    }
  }
}
