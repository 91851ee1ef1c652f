import { proxyAnswerIn } from "../../client/connection/proxy-answers.ts";
import { type ErrorCode, FleetError, messageOf, SetupError } from "../../core/errors.ts";

/** The dispatcher's own refusals: as Connect codes on HTTP/2, and as the statuses in a WebSocket's close code. */
export const REFUSALS = new Map<unknown, ErrorCode>([
  ["unauthenticated", "unauthenticated"],
  ["permission_denied", "permission_denied"],
  ["invalid_argument", "invalid_argument"],
  ["resource_exhausted", "limit_exceeded"],
  [401, "unauthenticated"],
  [403, "permission_denied"],
  [429, "limit_exceeded"],
]);

/** A server was reached, but this transport does not get through to a dispatcher. The other one may. */
export class TransportBlocked extends SetupError {}

/** A server dropped a WebSocket's handshake or left it unanswered. It may be a proxy, or a dispatcher in trouble. */
export class HandshakeFailed extends Error {}

export function isTransportBlocked({ cause }: FleetError): boolean {
  return cause instanceof TransportBlocked || cause instanceof HandshakeFailed || proxyAnswerIn(cause) !== undefined;
}

/** Whatever a proxy answers is an outage. Only the dispatcher can refuse a device. */
export function noConnection(url: string, thrown: unknown): FleetError {
  const cause = (thrown as Error).cause ?? thrown;
  const { syscall, code } = cause as { syscall?: string; code?: string };
  const reason = ((syscall && code) ?? messageOf(cause)).trim().replace(/\.$/, "");
  const advice = proxyAnswerIn(cause)?.advice;
  const message = `No connection to the control plane at ${url} (${reason}).${advice ? ` ${advice}` : ""}`;
  return new FleetError("connection_error", message, {}, { cause });
}
