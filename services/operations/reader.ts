import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import type { OperationState, Row } from "../../core/operation/state.ts";
import { isReply } from "../../core/outcomes.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";
import { KEEP_ALIVE_MS } from "../server/streams.ts";
import type { Write } from "../store/writer.ts";
import { cursorAt, readPage, type Report, rowAt, type Summary, summarise } from "./reports.ts";
import type { HeldView, Views } from "./views.ts";

export interface Wait {
  /** Ends the wait, but not the reading of what is there. */
  signal: AbortSignal;
  /** Ends the wait at this many replies after the cursor. */
  until?: number | undefined;
}

/** One client's reading of one operation that has started. It must be closed. */
export class OperationReader {
  private row = 0;
  private replies = 0;
  private countedRows = 0;

  constructor(
    private held: HeldView,
    private readonly views: Views,
    private readonly clock: Clock,
    /** For an operation that did not wait for storage: the write of its start. */
    private readonly start?: Write,
  ) {}

  get id(): string {
    return this.held.view.name.id;
  }

  get state(): OperationState {
    return this.held.view.state!;
  }

  get summary(): Summary {
    return summarise(this.id, this.state, this.stored);
  }

  /** Whether the operation was stored before anything was sent. */
  get restsOnStorage(): boolean {
    return this.start === undefined;
  }

  private get stored(): boolean {
    const { startIsStored, storedRows } = this.held.view;
    return this.restsOnStorage || ((startIsStored || this.start!.stored) && storedRows === undefined);
  }

  /** Resolves once the start is stored, which while storage is away can be never. */
  startStored(): Promise<void> {
    return new Promise((resolve) => (this.start ? this.start.whenStored(resolve) : resolve()));
  }

  catchUp(): Promise<void> {
    return this.held.view.catchUp();
  }

  /** Reads a result that its row does not hold. */
  fetchResult(row: Row): Promise<string> {
    return this.held.view.fetchResult(row);
  }

  /** Shows every deadline that has already passed, and then goes to a cursor. */
  async seek(cursor: string, signal: AbortSignal): Promise<void> {
    await this.waitFor(() => !this.held.view.overdue, signal);
    this.row = this.countedRows = rowAt(this.held.view, cursor);
  }

  /** Resolves once no target is pending, or the wait is over. */
  finish(wait: Wait): Promise<void> {
    return this.waitFor(() => this.isOver(wait), wait.signal);
  }

  /** The next outcomes. With `last`, it also names the targets that are pending once no outcome is left to read. */
  async page(last: boolean): Promise<Report> {
    const { view } = this.held;
    const { outcomes, next } = await readPage(view, this.row);
    const { rows, targets } = this.state;
    this.row = next;
    const more = next < rows.length;
    const pending = last && !more && this.state.pending > 0 ? this.state.pendingTargets() : [];
    return {
      operation: this.summary,
      outcomes,
      nextCursor: cursorAt(view, next),
      more,
      pending: pending.map((target) => ({ deviceId: targets.deviceOf(target), function: targets.functionOf(target) })),
    };
  }

  /** Reports at once, and then as outcomes come, until the wait is over. */
  async *watch(wait: Wait): AsyncGenerator<Report> {
    for (;;) {
      const over = this.isOver(wait);
      const report = await this.page(over);
      yield report;
      if (over && !report.more) return;
      const hasNews = (): boolean => this.row < this.state.rows.length || this.isOver(wait);
      if (hasNews()) continue;
      await withTimeLimit(timeLimit(this.clock, KEEP_ALIVE_MS, wait.signal), (signal) => this.waitFor(hasNews, signal));
    }
  }

  /** For an operation that did not wait for storage. Returns a function that stops listening. */
  onChange(listener: () => void): () => void {
    return this.held.view.changes.listen(listener);
  }

  close(): void {
    this.held.release();
  }

  private isOver({ signal, until }: Wait): boolean {
    if (signal.aborted || this.state.pending === 0) return true;
    if (until === undefined) return false;
    const { rows } = this.state;
    for (; this.countedRows < rows.length; this.countedRows++) {
      if (isReply(rows[this.countedRows]!.outcome)) this.replies++;
    }
    return this.replies >= until;
  }

  private async waitFor(condition: () => boolean, signal: AbortSignal): Promise<void> {
    while (!condition() && !signal.aborted) {
      const { view } = this.held;
      await view.changes.until(() => condition() || view.stuck || view.unreadable !== undefined, signal);
      view.checkReadable();
      if (view.stuck) await this.goOnWithoutStorage();
    }
  }

  /** What is stored can be read even when nothing can be written, such as on a full disk. */
  private async goOnWithoutStorage(): Promise<void> {
    const strict = this.held;
    const lenient = this.views.lenient(strict.view.name, this.state.started);
    try {
      await lenient.view.catchUp();
    } catch (error) {
      lenient.release();
      throw error instanceof FleetError ? new FleetError(error.code, error.message) : error;
    }
    this.held = lenient;
    strict.release();
  }
}
