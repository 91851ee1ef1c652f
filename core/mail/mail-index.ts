import type { Marked, Posted } from "../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import { ReceiptStatus } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import type { Clock } from "../clock.ts";

/** A message without its content. */
export interface Letter {
  readonly sequence: number;
  readonly storedAtMs: number;
  readonly id: string;
  readonly thread: string;
  readonly replyTo: string;
  /** The sending token's name, and the inbox that it was sent from. */
  readonly from: string;
  readonly address: string;
  readonly room: string;
  readonly sentAtMs: number;
  readonly expiresAtMs: number;
  readonly fingerprint: string;
  /** By recipient. Expiry follows from the clock, and is not noted here. */
  readonly marks: Map<string, ReceiptStatus>;
}

interface Inbox {
  /** In the order of the log. */
  readonly unread: Set<Letter>;
  /** How many of them did not come through a room. */
  direct: number;
  firstExpiryMs: number;
}

const NONE: ReadonlySet<Letter> = new Set();

/** A tenant's inboxes and threads, as they follow from its mail log. */
export class MailIndex {
  /** In the order of the log. */
  letters: Letter[] = [];
  /** The messages, counted for each recipient. */
  copies = 0;
  private readonly byId = new Map<string, Letter>();
  private readonly inboxes = new Map<string, Inbox>();
  private readonly threads = new Map<string, Letter[]>();

  constructor(private readonly clock: Pick<Clock, "now">) {}

  get(id: string): Letter | undefined {
    return this.byId.get(id);
  }

  /** All of a thread but its first message. */
  repliesIn(thread: string): readonly Letter[] {
    return this.threads.get(thread) ?? [];
  }

  unread(name: string): ReadonlySet<Letter> {
    return this.inboxOf(name)?.unread ?? NONE;
  }

  unreadDirect(name: string): number {
    return this.inboxOf(name)?.direct ?? 0;
  }

  receiptsOf({ marks, expiresAtMs }: Letter, most = Infinity): { to: string; status: ReceiptStatus }[] {
    const expired = expiresAtMs <= this.clock.now();
    const receipts = [];
    for (const [to, mark] of marks) {
      const status = expired && mark !== ReceiptStatus.READ ? ReceiptStatus.EXPIRED : mark;
      if (receipts.push({ to, status }) >= most) break;
    }
    return receipts;
  }

  /** The place in `letters` of the first one after a sequence. */
  placeAfter(sequence: number): number {
    let [low, high] = [0, this.letters.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.letters[middle]!.sequence <= sequence) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Returns nothing for a message that was stored twice. */
  post(sequence: number, { message, recipients, fingerprint }: Posted, storedAtMs = 0): Letter | undefined {
    const { messageId: id, threadId: thread, from, deviceId, room, content, sentAtMs, expiresAtMs } = message!;
    if (this.byId.has(id)) return undefined;
    const [address, replyTo] = [deviceId || from, content!.replyTo];
    const marks = new Map(recipients.map((name) => [name, ReceiptStatus.QUEUED]));
    const letter = {
      sequence,
      storedAtMs,
      id,
      thread,
      replyTo,
      from,
      address,
      room,
      sentAtMs,
      expiresAtMs,
      fingerprint,
      marks,
    };
    this.letters.push(letter);
    this.byId.set(id, letter);
    this.copies += marks.size || 1;
    for (const name of marks.keys()) {
      const inbox = this.inboxes.get(name) ?? { unread: new Set(), direct: 0, firstExpiryMs: Infinity };
      this.inboxes.set(name, inbox);
      inbox.unread.add(letter);
      inbox.direct += Number(room === "");
      inbox.firstExpiryMs = Math.min(inbox.firstExpiryMs, expiresAtMs);
    }
    if (replyTo === "") return letter;
    if (!this.threads.get(thread)?.push(letter)) this.threads.set(thread, [letter]);
    this.mark({ inbox: address, status: ReceiptStatus.READ, messageIds: [replyTo] });
    return letter;
  }

  /** A receipt never goes back, as from read to pushed. */
  mark({ inbox, status, messageIds }: Pick<Marked, "inbox" | "status" | "messageIds">): void {
    for (const id of messageIds) {
      const letter = this.byId.get(id);
      if (!letter || (letter.marks.get(inbox) ?? status) >= status) continue;
      letter.marks.set(inbox, status);
      if (status === ReceiptStatus.READ) this.takeOut(inbox, letter);
    }
  }

  /** Lets go of what was sent before a time. */
  forgetBefore(atMs: number): void {
    const count = this.letters.findIndex(({ sentAtMs }) => sentAtMs >= atMs);
    if (count === 0) return;
    for (const letter of count < 0 ? this.letters : this.letters.slice(0, count)) {
      this.byId.delete(letter.id);
      this.copies -= letter.marks.size || 1;
      for (const name of letter.marks.keys()) this.takeOut(name, letter);
      const replies = letter.replyTo === "" ? undefined : this.threads.get(letter.thread);
      if (replies?.shift() && replies.length === 0) this.threads.delete(letter.thread);
    }
    // A new list, since a reader may be part of the way through the old one.
    this.letters = count < 0 ? [] : this.letters.slice(count);
  }

  private takeOut(name: string, letter: Letter): void {
    const inbox = this.inboxes.get(name);
    if (!inbox?.unread.delete(letter)) return;
    inbox.direct -= Number(letter.room === "");
    if (inbox.unread.size === 0) this.inboxes.delete(name);
  }

  /** Without what has expired. */
  private inboxOf(name: string): Inbox | undefined {
    const [inbox, nowMs] = [this.inboxes.get(name), this.clock.now()];
    if (!inbox || inbox.firstExpiryMs > nowMs) return inbox;
    inbox.firstExpiryMs = Infinity;
    for (const letter of inbox.unread) {
      if (letter.expiresAtMs <= nowMs) this.takeOut(name, letter);
      else inbox.firstExpiryMs = Math.min(inbox.firstExpiryMs, letter.expiresAtMs);
    }
    return inbox;
  }
}
