import { every } from "../../core/clock.ts";
import type { Platform } from "../service.ts";

const RETRY_MS = 5000;

/**
 * Keeps services of release 0.1.0 from starting while a stop or a rule stands, since they would ignore it. Every process
 * sees to that, because the one that leads may be of that release. Claims come and go too often to be worth a write.
 */
export function keepBarrier({ guards, tokens, clock }: Pick<Platform, "guards" | "tokens" | "clock">): void {
  const isWanted = (): boolean => guards.standing().some(({ stored }) => stored.kind !== "claim");
  let busy = false;
  const align = async (): Promise<void> => {
    const wanted = isWanted();
    if (wanted === tokens.hasBarrier) return;
    await tokens.setBarrier(wanted);
    if (isWanted() !== wanted) await align();
  };
  // In a later turn, so that a stop's calls go out first.
  const alignSoon = (): void => {
    if (busy) return;
    busy = true;
    const done = (): void => void (busy = false);
    clock.after(0, () => void align().then(done, done));
  };
  guards.changes.listen(alignSoon);
  every(clock, RETRY_MS, alignSoon);
  alignSoon();
}
