import type { Fleet } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { timeLimit, withTimeLimit } from "../../core/time-limit.ts";

/** The answer to a stop must not wait long for a registry that is down. */
const LOOK_MS = 750;

/** The keys that tell of waiting mail in every answer, since a host may drop pushes without a word. */
export async function mailNotice(fleet: Fleet): Promise<object> {
  const looking = withTimeLimit(timeLimit(systemClock, LOOK_MS), (signal) =>
    fleet.messages.inbox({ limit: 0, signal }),
  );
  const { unread } = await looking.catch(() => ({ unread: 0 }));
  return unread === 0 ? {} : { unread_mail: unread, notice: "Mail is waiting. Get it with read_inbox." };
}
