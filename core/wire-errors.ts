import { Code, ConnectError } from "@connectrpc/connect";
import { ErrorDetailSchema } from "../proto/gen/fleetcall/v1/common_pb.ts";
import { type ErrorCode, type ErrorDetails, FleetError } from "./errors.ts";
import { wellFormed } from "./text.ts";

/** The status of each code that is not `invalid_argument` on the wire. */
const STATUS: Partial<Record<ErrorCode, Code>> = {
  no_match: Code.NotFound,
  not_found: Code.NotFound,
  ambiguous_match: Code.FailedPrecondition,
  ambiguous_function: Code.FailedPrecondition,
  device_offline: Code.FailedPrecondition,
  invoke_failed: Code.Unknown,
  timeout: Code.DeadlineExceeded,
  cancelled: Code.Canceled,
  conflict: Code.AlreadyExists,
  limit_exceeded: Code.ResourceExhausted,
  unauthenticated: Code.Unauthenticated,
  permission_denied: Code.PermissionDenied,
  connection_error: Code.Unavailable,
  internal: Code.Internal,
};

export function toConnectError({ code, message, details }: FleetError): ConnectError {
  const value = {
    code,
    position: details.position,
    candidates: details.candidates?.map((target) => ({ deviceId: target.device_id, function: target.function })),
    hint: details.hint,
    offline: details.offline,
    offlineDevices: details.offline_devices,
    sent: details.sent,
    correlationId: details.correlation_id,
    cursor: details.cursor,
  };
  // gRPC percent-encodes the message, which fails on half a character.
  return new ConnectError(wellFormed(message), STATUS[code] ?? Code.InvalidArgument, undefined, [
    { desc: ErrorDetailSchema, value },
  ]);
}

/** The refusal that a fleetcall service put on the wire, or nothing if the error came from somewhere else. */
export function refusalIn(error: ConnectError): FleetError | undefined {
  const [detail] = error.findDetails(ErrorDetailSchema);
  if (!detail) return undefined;
  const details: ErrorDetails = {};
  if (detail.position !== undefined) details.position = detail.position;
  if (detail.candidates.length > 0) {
    details.candidates = detail.candidates.map((target) => ({ device_id: target.deviceId, function: target.function }));
  }
  if (detail.hint !== "") details.hint = detail.hint;
  if (detail.offline > 0) Object.assign(details, { offline: detail.offline, offline_devices: detail.offlineDevices });
  if (detail.sent !== undefined) details.sent = detail.sent;
  if (detail.correlationId !== "") details.correlation_id = detail.correlationId;
  if (detail.cursor !== "") details.cursor = detail.cursor;
  return new FleetError(detail.code as ErrorCode, error.rawMessage, details, { cause: error });
}
