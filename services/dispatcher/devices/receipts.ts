import type { Write } from "../../store/writer.ts";

const PROMPT_FRAMES = 32;
const PROMPT_BYTES = 256 * 1024;

/** Counts how many frames of one kind, from the start of a stream, are safely stored. */
export class Receipts {
  /** Runs of frames that share a write, oldest first. */
  private runs: { write: Write; frames: number }[] = [];
  private stored = 0;
  private untoldFrames = 0;
  private untoldBytes = 0;

  /** Returns whether the device should be told as soon as this write is stored, rather than with a heartbeat. */
  add(write: Write, bytes: number): boolean {
    const last = this.runs.at(-1);
    if (last?.write === write) last.frames++;
    else this.runs.push({ write, frames: 1 });
    this.untoldBytes += bytes;
    if (++this.untoldFrames < PROMPT_FRAMES && this.untoldBytes < PROMPT_BYTES) return false;
    this.untoldFrames = this.untoldBytes = 0;
    return true;
  }

  get confirmed(): number {
    while (this.runs[0]?.write.stored) this.stored += this.runs.shift()!.frames;
    return this.stored;
  }
}
