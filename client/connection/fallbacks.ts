import { Changes } from "../../core/changes.ts";

/** After this long, HTTP/2 is tried again. */
const REMEMBERED_MS = 3_600_000;

/** The URLs that have answered HTTP/2 with something else. All clients of a process share them. */
class Fallbacks {
  /** When each is forgotten. */
  readonly untilMs = new Map<string, number>();
  readonly found = new Changes<string>();

  has(url: string, nowMs: number): boolean {
    const leftMs = (this.untilMs.get(url) ?? 0) - nowMs;
    return leftMs > 0 && leftMs <= REMEMBERED_MS;
  }

  add(url: string, nowMs: number): void {
    this.untilMs.set(url, nowMs + REMEMBERED_MS);
    this.found.notify(url);
  }
}

export const fallbacks = new Fallbacks();
