/** A shorter silence is no time-out that heartbeats could keep off. */
const LEAST_MS = 500;
/** How closely two silences must agree to show one limit. */
const TOLERANCE = 0.1;

/** Learns of a proxy whose idle time-out is shorter than the heartbeat, from young streams that end after equal silences. */
export class IdleLimit {
  /** How often to beat, once a limit is known. */
  beatMs = Infinity;
  private lastSilenceMs: number | undefined;

  /** `silenceMs` is left out for a stream that ended in any other way. Returns whether this shows a limit. */
  note(silenceMs: number | undefined): boolean {
    const { lastSilenceMs = NaN } = this;
    this.lastSilenceMs = silenceMs;
    if (silenceMs === undefined || silenceMs < LEAST_MS) return false;
    if (!(Math.abs(silenceMs - lastSilenceMs) <= TOLERANCE * silenceMs)) return false;
    this.beatMs = silenceMs / 3;
    return true;
  }
}
