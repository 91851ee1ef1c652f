import { type ErrorDetails, FleetError } from "../../core/errors.ts";
import type { JsonObject } from "../../core/json.ts";

const operation = (): JsonObject => ({ correlation_id: null, candidates: 0, offline: 0, offline_devices: [] });
const waited = (): JsonObject => ({
  ...operation(),
  matched: 0,
  succeeded: 0,
  failed: 0,
  counts: {},
  stored: false,
  results: [],
  errors: [],
});
const page = (): JsonObject => ({ matched: 0, returned: 0, results: [] });

const EMPTY_RESULTS = {
  discover: () => ({ ...page(), offset: 0, next_offset: null, label_histogram: {} }),
  discover_labels: page,
  query: () => ({ columns: [], rows: [], matched: 0, skipped: 0, offline: 0, unanswered: 0, next_offset: null }),
  get_device_status: () => ({}),
  forget_device: () => ({}),
  label: () => ({ matched: 0, offline: 0, changed: 0, changed_devices: [] }),
  invoke: () => ({ success: false }),
  invoke_device_with_fallback: () => ({ success: false, failed_devices: [] }),
  invoke_many: waited,
  estop: () => ({ guard_id: null, confirmed: false, ...waited(), without_function: 0, without_function_devices: [] }),
  guards: () => ({ guards: [] }),
  approvals: () => ({ approvals: [] }),
  broadcast: operation,
  await_replies: () => ({ ...operation(), done: false, counts: {}, replies: [], others: [], next_cursor: null }),
  cancel: () => ({ ...operation(), counts: {} }),
  operations: () => ({ operations: [] }),
  subscribe: () => ({}),
  list_tokens: () => ({ tokens: [] }),
  send_message: () => ({ message_id: null, recipients: 0, counts: {}, receipts: [] }),
  read_messages: () => ({ messages: [] }),
  /** For a call whose result has no counts. */
  other: () => ({}),
} satisfies Record<string, () => JsonObject>;

export type CallName = keyof typeof EMPTY_RESULTS;

interface Details extends ErrorDetails {
  result?: object | undefined;
}

/** The error of a call that did part of its work, with what that part gave. */
export function withResult({ code, message, details, cause }: FleetError, result: object | undefined): FleetError {
  const extended: Details = { ...details, result };
  return new FleetError(code, message, extended, { cause });
}

/** What the CLI and MCP give for a refused request: the call's shape with zero counts for what was not done, and the error. */
export function refusedResult(call: CallName, { code, message, details }: FleetError): JsonObject {
  const { position, sent, candidates, result, ...facts } = details as Details;
  const empty: JsonObject = EMPTY_RESULTS[call]();
  return {
    ...empty,
    ...facts,
    ...result,
    // Where the shape has `candidates`, it is a number.
    ...(candidates && !("candidates" in empty) && { candidates }),
    error: { code, message, ...(position !== undefined && { position }), ...(sent !== undefined && { sent }) },
  };
}
