import { systemClock } from "../core/clock.ts";
import { checkOptions } from "./checks.ts";
import { endpointResolver } from "./endpoint.ts";
import { Fleet } from "./fleet.ts";
import { Http2Connector } from "./http2.ts";
import type { ConnectOptions } from "./options.ts";

export { type ErrorCode, type ErrorDetails, FleetError } from "../core/errors.ts";
export type { JsonObject, JsonValue } from "../core/json.ts";
export type { OutcomeName } from "../core/outcomes.ts";
export type { Fleet } from "./fleet.ts";
export type * from "./options.ts";
export { RawJson } from "./payloads.ts";
export type * from "./results.ts";
export type { Subscription } from "./subscription.ts";

/** Makes a client. It connects at its first call, and does not keep the process alive while it is idle. */
export function connect(options: ConnectOptions = {}): Fleet {
  checkOptions("connect", options);
  return new Fleet(new Http2Connector(endpointResolver(options), systemClock), systemClock, options.exactIntegers);
}
