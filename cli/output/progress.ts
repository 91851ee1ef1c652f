import type { Progress } from "../../client/index.ts";
import { paint } from "./colour.ts";
import { describeCounts } from "./outcomes.ts";

const WIDTH = 24;
const REDRAW_MS = 100;
const ERASE_LINE = "\r\x1b[2K";

/** One line on stderr that is drawn over and over, if stderr is a terminal. A quick call ends before it appears. */
export class ProgressBar {
  #latest?: Progress;
  #timer?: NodeJS.Timeout;

  show(progress: Progress): void {
    if (!process.stderr.isTTY || process.env.TERM === "dumb") return;
    this.#latest = progress;
    this.#timer ??= setTimeout(() => this.#draw(), REDRAW_MS);
  }

  clear(): void {
    clearTimeout(this.#timer);
    if (this.#latest) process.stderr.write(ERASE_LINE);
    this.#latest = this.#timer = undefined;
  }

  #draw(): void {
    this.#timer = undefined;
    if (!this.#latest) return;
    const { candidates, counts } = this.#latest;
    const ended = candidates - (counts.pending ?? 0);
    const filled = Math.floor((WIDTH * ended) / Math.max(1, candidates));
    // A line that wraps could not be erased.
    const room = Math.max(0, (process.stderr.columns || 80) - WIDTH - 2);
    const words = `${ended}/${candidates}  ${describeCounts(counts)}`.slice(0, room);
    const bar = paint("cyan", "█".repeat(filled), process.stderr) + "░".repeat(WIDTH - filled);
    process.stderr.write(`${ERASE_LINE}${bar} ${words}`);
  }
}
