// Steps the wall clock of a service, through shifted-clock.js.
import { renameSync, writeFileSync } from "node:fs";

export interface WallClock {
  /** For the service. */
  env: Record<string, string>;
  /** Puts it this far ahead of the real time. */
  shift(ms: number): void;
}

export function wallClock(file: string): WallClock {
  const shift = (ms: number) => {
    // The service takes 0 for no change.
    writeFileSync(`${file}.new`, String(ms || 1));
    renameSync(`${file}.new`, file);
  };
  shift(0);
  return {
    env: { CLOCK_SHIFT: file, NODE_OPTIONS: `--import=${new URL("shifted-clock.js", import.meta.url)}` },
    shift,
  };
}
