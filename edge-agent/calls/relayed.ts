// For the handlers of fleetcall's own drivers, which pass a call on and must say truly what became of it.
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { CallContext } from "../definition.ts";

export const RUNNING = Symbol("running call");

/** What is behind a handler's context. */
export interface RunningCall {
  readonly call: Call;
  readonly time: { now(): number };
  onAbort: (() => void) | undefined;
}

const runningOf = (context: CallContext): RunningCall => (context as CallContext & { [RUNNING]: RunningCall })[RUNNING];

/** The call as it came, with its params as they were written. */
export const callOf = (context: CallContext): Call => runningOf(context).call;

/** The params as the caller wrote them. Empty when the failsafe runs a stop function, since no call has come then. */
export const sentParamsOf = (context: CallContext): string => (RUNNING in context ? callOf(context).paramsJson : "");

/** How long it is until the call's deadline, by the control plane's clock. */
export function timeLeftMs(context: CallContext): number {
  const { call, time } = runningOf(context);
  return call.deadlineMs - time.now();
}

/** Runs `listener` once the context's signal has aborted, without the cost of making that signal now. A call has one. */
export function whenAborted(context: CallContext, listener: () => void): void {
  runningOf(context).onAbort = listener;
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
