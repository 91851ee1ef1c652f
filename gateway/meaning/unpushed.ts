// Counts the messages that were not pushed and are still unread. Any process can read them, so only the inbox knows.
import type { Fleet } from "../../client/index.ts";
import { type Clock, within } from "../../core/clock.ts";
import { Turns } from "../../core/turns.ts";

/** The longest that a push waits for its count. */
const COUNT_MS = 500;
const PAGE_SIZE = 1000;
const MOST_PAGES = 50;
const MOST_KEPT = PAGE_SIZE * MOST_PAGES;

export class Unpushed {
  private readonly ids = new Set<string>();
  /** A copy of the inbox up to a cursor. It is read anew only when some of it has been read or has expired. */
  private copy: { unread: Set<string>; cursor: string } | undefined;
  private readonly turns = new Turns();
  private overdue: Promise<unknown> | undefined;
  private hasOverflowed = false;

  constructor(
    private readonly mail: Pick<Fleet["messages"], "inbox">,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {}

  has(id: string): boolean {
    return this.ids.has(id);
  }

  add(id: string): void {
    if (this.ids.size < MOST_KEPT) this.ids.add(id);
    else this.hasOverflowed = true;
  }

  delete(id: string): void {
    this.ids.delete(id);
  }

  /** Gives nothing if the inbox does not tell in time, since a guess could be wrong. */
  async count(isLeftOut: (id: string) => boolean = () => false): Promise<number | undefined> {
    const ids = [...this.ids].filter((id) => !isLeftOut(id));
    if (ids.length === 0) return 0;
    if (this.overdue) return undefined;
    const counting = this.turns.take("", () => this.stillUnread(ids)).catch(() => null);
    const count = await within(this.clock, COUNT_MS, counting);
    if (count === undefined) this.overdue = counting.finally(() => (this.overdue = undefined));
    return count ?? undefined;
  }

  private async stillUnread(ids: string[]): Promise<number | null> {
    const { copy } = this;
    this.copy = undefined;
    const updated = copy && (await this.readOn(copy.unread, copy.cursor));
    const { unread } = (this.copy = updated?.addsUp ? updated : await this.readOn(new Set(), undefined));
    for (const id of ids) if (!unread.has(id)) this.ids.delete(id);
    const count = ids.filter((id) => unread.has(id)).length;
    // Those that did not fit are newer than those that are kept, so the count is whole again once the inbox is read.
    this.hasOverflowed &&= count > 0;
    return this.hasOverflowed ? null : count;
  }

  private async readOn(
    unread: Set<string>,
    start: string | undefined,
  ): Promise<{ unread: Set<string>; cursor: string; addsUp: boolean }> {
    for (let [since, pages] = [start, 0]; pages < MOST_PAGES && unread.size <= MOST_KEPT; pages++) {
      const page = await this.mail.inbox({ since, limit: PAGE_SIZE, signal: this.signal });
      for (const { message_id } of page.messages) unread.add(message_id);
      if (!page.more) return { unread, cursor: page.next_cursor, addsUp: unread.size === page.unread };
      since = page.next_cursor;
    }
    throw new Error("The inbox is too large to count.");
  }
}
