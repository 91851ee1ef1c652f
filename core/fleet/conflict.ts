// Two machines with one id, as after a disk was cloned.

/** How often two live machines have taken an id from each other, and when one of them last tried. */
export interface Conflict {
  readonly takeovers: number;
  readonly lastAtMs: number;
}

/** After this many takeovers, whichever machine has the id keeps it. */
const MOST_TAKEOVERS = 3;
/** Takeovers that are further apart are not counted together. */
const ACTIVE_MS = 600_000;
const SHOWN_MS = 3_600_000;

const within = (spanMs: number, conflict: Conflict | undefined, nowMs: number): conflict is Conflict =>
  conflict !== undefined && nowMs - conflict.lastAtMs < spanMs;

export const isShown = (conflict: Conflict | undefined, nowMs: number): boolean => within(SHOWN_MS, conflict, nowMs);

/** Whether another machine must wait until the id is free. */
export const keepsId = (conflict: Conflict | undefined, nowMs: number): boolean =>
  within(ACTIVE_MS, conflict, nowMs) && conflict.takeovers >= MOST_TAKEOVERS;

/** The conflict after one more sighting of the other machine. */
export function sighted(earlier: Conflict | undefined, tookOver: boolean, nowMs: number): Conflict {
  return { takeovers: (within(ACTIVE_MS, earlier, nowMs) ? earlier.takeovers : 0) + Number(tookOver), lastAtMs: nowMs };
}
