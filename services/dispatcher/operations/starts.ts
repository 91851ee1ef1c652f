import { Changes } from "../../../core/changes.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import type { Principal } from "../../access/principal.ts";
import { subjects } from "../../bus/subjects.ts";
import { KEEP_ALIVE_MS, quietly } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import type { Engine } from "./engine.ts";
import type { Summary } from "./reports.ts";

/** Streams the operations that a token can read, in the order of their starts. */
export async function* watchStarts(
  platform: Platform,
  engine: Engine,
  principal: Principal,
  cursor: string,
  signal: AbortSignal,
): AsyncGenerator<{ operation?: Summary; cursor: string }> {
  const { storage, clock } = platform;
  if (!/^(op-\d{1,15})?$/.test(cursor))
    throw new FleetError("invalid_argument", `${quote(cursor)} is not a cursor. Pass the cursor of an operation.`);
  const subject = subjects.started(principal.tenant);
  const end = await storage.started.end(subject);
  const news = new Changes();
  const follower = storage.started.follow(subject, end, () => news.notify());
  try {
    let after = cursor === "" ? end : Number(cursor.slice(3));
    for (let sentAtMs = -Infinity; !signal.aborted;) {
      const { position } = follower;
      const entry = sentAtMs > -Infinity && after < position ? await storage.started.next(subject, after) : undefined;
      const operation = entry && (await engine.summaryOf(principal, entry.bytes, signal));
      if (sentAtMs > -Infinity) after = entry?.sequence ?? Math.max(after, position);
      if (operation || clock.monotonic() - sentAtMs >= KEEP_ALIVE_MS) {
        sentAtMs = clock.monotonic();
        yield { operation, cursor: `op-${after}` };
      }
      await quietly(
        platform,
        news,
        () => after < follower.position,
        sentAtMs + KEEP_ALIVE_MS - clock.monotonic(),
        signal,
      );
    }
  } finally {
    follower.stop();
  }
}
