import { isJSONRPCRequest, type JSONRPCErrorResponse, type JSONRPCRequest } from "@modelcontextprotocol/server";
import { FleetError } from "../../core/errors.ts";
import { isJsonObject } from "../../core/json.ts";
import { rpcErrorOf } from "./errors.ts";
import type { Subscriptions } from "./subscriptions.ts";

export const isListenRequest = (message: unknown): message is JSONRPCRequest =>
  isJSONRPCRequest(message) && message.method === "subscriptions/listen";

/**
 * Starts following the resources of a `subscriptions/listen`, before the SDK acknowledges it. Those that do not exist
 * are taken out of the request, so that the acknowledgement names what is followed. Gives the answer if it is refused.
 */
export async function followListed(
  { id, params }: JSONRPCRequest,
  subscriptions: Subscriptions,
): Promise<JSONRPCErrorResponse | undefined> {
  const filter = params?.notifications;
  const asked = isJsonObject(filter) && filter.resourceSubscriptions;
  // The SDK refuses a filter of another shape.
  if (!Array.isArray(asked) || !asked.every((uri) => typeof uri === "string")) return undefined;
  const followed: string[] = [];
  try {
    const uris = [...new Set(asked)];
    subscriptions.checkRoomFor(uris.length);
    await Promise.all(
      uris.map((uri) =>
        subscriptions.add(uri).then(
          () => followed.push(uri),
          (error: unknown) => {
            if (!(error instanceof FleetError && ["not_found", "invalid_argument"].includes(error.code))) throw error;
          },
        ),
      ),
    );
    Object.assign(filter!, { resourceSubscriptions: uris.filter((uri) => followed.includes(uri)) });
    return undefined;
  } catch (error) {
    subscriptions.close();
    if (error instanceof FleetError) return { jsonrpc: "2.0", id, error: rpcErrorOf(error) };
    throw error;
  }
}
