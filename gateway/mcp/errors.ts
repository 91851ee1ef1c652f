import { type JSONRPCMessage, ProtocolError, ProtocolErrorCode } from "@modelcontextprotocol/server";
import { type ErrorCode, FleetError } from "../../core/errors.ts";
import { isJsonObject } from "../../core/json.ts";

const RPC_CODES: Partial<Record<ErrorCode, ProtocolErrorCode>> = {
  not_found: ProtocolErrorCode.InvalidParams,
  invalid_argument: ProtocolErrorCode.InvalidParams,
  limit_exceeded: ProtocolErrorCode.InvalidRequest,
};

/** As a JSON-RPC error, with its own code and `facts` in `data`. */
export function rpcErrorOf(
  { code, message }: FleetError,
  facts: object = {},
): { code: number; message: string; data: object } {
  return { code: RPC_CODES[code] ?? ProtocolErrorCode.InternalError, message, data: { code, ...facts } };
}

export function throwAsRpcError(error: unknown, facts: object = {}): never {
  if (!(error instanceof FleetError)) throw error;
  const { code, message, data } = rpcErrorOf(error, facts);
  throw new ProtocolError(code, message, data);
}

/** Before revision 2026-07-28 a missing resource had a code of its own, which the SDK no longer sends. */
export function withLegacyErrorCode(message: JSONRPCMessage): JSONRPCMessage {
  if (!("error" in message) || !isJsonObject(message.error.data) || message.error.data.code !== "not_found")
    return message;
  return { ...message, error: { ...message.error, code: ProtocolErrorCode.ResourceNotFound } };
}
