import { type ErrorCode, FleetError, messageOf } from "../../core/errors.ts";

/** The Connect codes and HTTP statuses that are refusals rather than outages. */
export const REFUSALS = new Map<unknown, ErrorCode>([
  ["unauthenticated", "unauthenticated"],
  ["permission_denied", "permission_denied"],
  ["invalid_argument", "invalid_argument"],
  ["resource_exhausted", "limit_exceeded"],
  [401, "unauthenticated"],
  [403, "permission_denied"],
]);

export function noConnection(url: string, thrown: unknown): FleetError {
  const cause = (thrown as Error).cause ?? thrown;
  const { syscall, code } = cause as { syscall?: string; code?: string };
  const reason = ((syscall && code) ?? messageOf(cause)).replace(/\.$/, "");
  return new FleetError("connection_error", `No connection to the control plane at ${url} (${reason}).`, {}, { cause });
}
