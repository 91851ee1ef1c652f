// For the handlers of fleetcall's own drivers, which pass a call on and must say truly what became of it.
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { CallContext } from "../definition.ts";

export const CALL = Symbol("call");

/** The call as it came, with its params as they were written. */
export const callOf = (context: CallContext): Call => (context as CallContext & { [CALL]: Call })[CALL];

export const TIME = Symbol("time");

/** How long it is until the call's deadline, by the control plane's clock. */
export function timeLeftMs(context: CallContext): number {
  return callOf(context).deadlineMs - (context as CallContext & { [TIME]: { now(): number } })[TIME].now();
}

/** Promises that nothing ran. The outcome is `cancelled` for that code, `late` for `timeout`, and else `rejected`. */
export class NotRun extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Ends the call with no answer, which leaves it `unknown`. */
export class NoAnswer extends Error {}
