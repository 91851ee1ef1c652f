import { FleetError, quote } from "../../core/errors.ts";
import type { TransportName } from "../options.ts";

export function readTransport(text: string): TransportName {
  if (text === "auto" || text === "http2" || text === "websocket") return text;
  throw new FleetError(
    "invalid_argument",
    `The transport is "auto", "http2" or "websocket", not ${quote(String(text))}.`,
  );
}
