import { recogniseCopies } from "./copies.ts";
import { shortened } from "./text.ts";

/** Why a request was refused. Programs branch on these, never on the message. */
export const ERROR_CODES = [
  "invalid_selector",
  "selector_parse_error",
  "key_not_axis_qualified",
  "unknown_axis",
  "invalid_invoke_scope",
  "invalid_subscribe_scope",
  "no_match",
  "ambiguous_match",
  "ambiguous_function",
  "invalid_predicate",
  "invalid_on_late",
  "invalid_argument",
  "invalid_params",
  "invoke_failed",
  "device_offline",
  "timeout",
  "cancelled",
  "not_found",
  "conflict",
  "limit_exceeded",
  "unauthenticated",
  "permission_denied",
  "connection_error",
  "internal",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Facts that go with an error. The keys are those of the JSON results. */
export interface ErrorDetails {
  /** Where in a selector or a predicate the mistake is, counted in characters from 0. */
  position?: number;
  /** With `ambiguous_match`: the first ten matches. */
  candidates?: { device_id: string; function: string }[];
  /** With `no_match`: a near miss, if there is one. */
  hint?: string;
  /** How many matching targets were offline. */
  offline?: number;
  /** The first 100 matching devices that were offline. */
  offline_devices?: string[];
  /** With `connection_error`: false if the request provably reached no device, true if it may have. */
  sent?: boolean;
  /** With `connection_error` or `cancelled`: the operation that goes on without its caller. */
  correlation_id?: string;
  /** With `not_found` for a cursor: where to read on, after what is missing. */
  cursor?: string;
}

/** A refused request. The message names the cause and what to do. */
export class FleetError extends Error {
  override readonly name = "FleetError";
  readonly code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.details = details;
  }
}
recogniseCopies(FleetError, "FleetError");

/** The advice for a control plane that is down, and for an unknown token. The CLI replaces them where it knows better. */
export const SET_UP_ADVICE =
  'Start one with "fleetcall up", join one with an invite, or set FLEETCALL_URL and FLEETCALL_TOKEN.';
export const START_ADVICE = 'Start it with "fleetcall up", or check the URL.';
export const TOKEN_ADVICE = "Check --token and FLEETCALL_TOKEN.";

/** The text of anything that was thrown. Never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === "string" && message !== "" ? message : String(thrown);
  } catch {
    return "an error that cannot be shown as text";
  }
}

/** Quotes outside text for a message, cut short so that a huge input does not make a huge error. */
export function quote(text: string, maxLength = 80): string {
  return JSON.stringify(shortened(text, maxLength));
}

/** The cause of a failed connection that waiting will not mend, such as an expired certificate. */
export class SetupError extends Error {}
