// A stream changes its leader whenever a server of the cluster leaves. For a moment requests then find nobody, and those
// on their way get no answer.
import type { Msg, MsgHdrs } from "@nats-io/transport-node";
import { pause, systemClock as clock } from "../../core/clock.ts";
import type { Bus } from "../bus/bus.ts";
import type { Unanswered } from "../bus/requests.ts";

/** An orderly handover is over by then. Any longer wait is an outage, which callers must hear of. */
const HANDOVER_MS = 1000;
const PAUSE_MS = 50;
const UNAVAILABLE = '"err_code":10008';

export interface Asking {
  readonly headers?: MsgHdrs | undefined;
  readonly timeoutMs: number;
  /** It does no harm if it arrives twice. */
  readonly repeatable?: boolean | undefined;
}

const isError = ({ data }: Msg): boolean => data.length < 512 && Buffer.from(data).includes('"error":');

/** Asks again if a request cannot have arrived, or once if it is repeatable and its answer is overdue. */
export async function askThroughHandover(
  bus: Bus,
  subject: string,
  body: Uint8Array | string,
  { headers, timeoutMs, repeatable }: Asking,
): Promise<Msg | Unanswered> {
  const isLeaderless = (reply: Msg | Unanswered): boolean =>
    typeof reply === "string"
      ? reply === "no responders"
      : repeatable === true && isError(reply) && reply.string().includes(UNAVAILABLE);
  // On a slow leaf connection an answer is often overdue, and a repeat would only add to that.
  const patienceMs = repeatable && !bus.limit.crossesLeaf ? HANDOVER_MS : timeoutMs;
  let reply = await bus.requests.ask(subject, body, patienceMs, headers);
  const isOverdue = reply === "timeout" && patienceMs < timeoutMs;
  if (!isOverdue && !isLeaderless(reply)) return reply;

  // After a reconnection the store may be another, which is checked before anything is asked of it.
  let isSameConnection = true;
  const stopListening = bus.reconnections.listen(() => (isSameConnection = false));
  const endMs = clock.monotonic() + HANDOVER_MS;
  do {
    await pause(clock, PAUSE_MS);
    if (!bus.connected || !isSameConnection) break;
    reply = await bus.requests.ask(subject, body, isOverdue ? timeoutMs - patienceMs : timeoutMs, headers);
  } while (isLeaderless(reply) && clock.monotonic() < endMs);
  stopListening();
  // That the second try of a write was refused says nothing of the first.
  const isRefused = typeof reply === "string" || (body instanceof Uint8Array && isError(reply));
  return isOverdue && isRefused ? "timeout" : reply;
}
