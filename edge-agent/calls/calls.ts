import { CANCELLED } from "../../core/admission.ts";
import { pause } from "../../core/clock.ts";
import type { Effect } from "../../core/device.ts";
import { STILL_RUNNING } from "../../core/outcomes.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Call, CancelCall, Credit, StopChange } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { effectOfMember } from "../profile.ts";
import type { TimeBase } from "../time/time-base.ts";
import { rejected } from "./endings.ts";
import { Latch } from "./latch.ts";
import { type Ending, Ledger } from "./ledger.ts";
import { type CallHost, OpenCall } from "./open-call.ts";

/** How many calls a device holds or runs at once, and how many characters of params and bindings. */
const OPEN = { calls: 1024, size: 64 * 1024 * 1024 };
/** Stops that are to run at once have slots of their own. If all of those hang, the oldest makes way. */
const STOP_SLOTS = 64;
/** A stop that is held for longer than this is an ordinary held call, so that it cannot keep a slot. */
const SOON_MS = 10_000;
const WIND_DOWN = { ms: 500, stepMs: 10 };

const sizeOf = (call: Call): number => call.paramsJson.length + call.bindingsJson.length;

/** A device's calls. Each runs at most once, however often and on whatever stream it arrives. */
export class Calls {
  readonly ledger: Ledger;
  private readonly open = new Map<string, OpenCall>();
  private size = 0;
  private stops: Set<string> | undefined;
  private latch: Latch | undefined;
  /** Set once the device is stopping. */
  private onIdle: (() => void) | undefined;

  constructor(private readonly host: CallHost) {
    this.ledger = new Ledger(host.uplink, host.profile);
  }

  openIds(): string[] {
    return [...this.open.keys()];
  }

  get keptStops(): Latch["kept"] | undefined {
    return this.latch?.kept;
  }

  receive(call: Call, time: TimeBase): void {
    const effect = effectOfMember(this.host.profile, call.function);
    if (this.open.has(call.callId) || this.ledger.knows(call.callId)) return;
    // A stop that may have run is run again, since it also may not have.
    if (effect !== "stops" && this.ledger.mayHaveEnded(call)) return;
    if (this.ledger.wasBuried(call.callId) || this.onIdle) return this.ledger.answer(call, CANCELLED);
    const stopped = effect === "acts" && this.latch?.refusal;
    // The first copy of a call that is sent again never came, or the ledger would know it.
    if (stopped) return this.ledger.answer(call, stopped);
    const others = this.open.size - (this.stops?.size ?? 0);
    if (effect === "stops" && (call.fireAtMs ?? 0) <= time.now() + SOON_MS) this.takeStopSlot(call.callId);
    else if (others >= OPEN.calls || this.size >= OPEN.size) {
      const message = `The device has ${others} calls open and can take no more. Wait for some, or cancel them.`;
      return this.ledger.answer(call, rejected("limit_exceeded", message));
    }
    const opened = new OpenCall(this.host, call, time, this.onEnd);
    this.open.set(call.callId, opened);
    this.size += sizeOf(call);
    opened.admit();
  }

  changeStop(change: StopChange): void {
    (this.latch ??= new Latch()).change(change);
    if (!change.released) this.end(["acts"], change.message);
  }

  /** Drops the held calls and aborts the handlers of the functions that have these effects. */
  end(effects: readonly Effect[], why: string): void {
    for (const opened of this.open.values()) {
      if (effects.includes(effectOfMember(this.host.profile, opened.call.function))) opened.cancel(why, true);
    }
  }

  credit(credit: Credit): void {
    this.open.get(credit.callId)?.chunks?.credit(credit);
  }

  /** Sends again, on a new stream, all that is not known to have arrived. */
  resume(): void {
    for (const { chunks } of this.open.values()) chunks?.resend();
    this.ledger.resume();
  }

  cancel({ callId, reason }: CancelCall): void {
    const opened = this.open.get(callId);
    if (opened) opened.cancel(reason || "The call was cancelled.", reason !== "");
    else this.ledger.bury(callId);
  }

  /** Cancels every call, now and from now on. Resolves when the last handler has ended. */
  close(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = resolve;
      for (const opened of this.open.values()) opened.cancel("The device is stopping.");
      if (this.open.size === 0) resolve();
    });
  }

  private takeStopSlot(callId: string): void {
    const stops = (this.stops ??= new Set()).add(callId);
    if (stops.size > STOP_SLOTS)
      this.open.get(stops.values().next().value!)?.abandon("A later stop has taken its place.");
  }

  /** Gives the aborted handlers a moment to return, and says so if some have not. */
  private async confirmStop(call: Call, ending: Ending): Promise<void> {
    const { clock, profile } = this.host;
    const running = (): string[] =>
      [...this.open.values()]
        .map((opened) => opened.call.function)
        .filter((name) => effectOfMember(profile, name) === "acts");
    this.latch!.confirm();
    for (let waitedMs = 0; waitedMs < WIND_DOWN.ms && running().length > 0; waitedMs += WIND_DOWN.stepMs)
      await pause(clock, WIND_DOWN.stepMs);
    const names = [...new Set(running())].join(", ");
    const error = {
      code: STILL_RUNNING,
      message: `Its stop function returned, but its aborted handler of ${names} has not.`,
    };
    this.ledger.answer(call, names === "" ? ending : { ...ending, error });
  }

  private readonly onEnd = (call: Call, ending: Ending): void => {
    const confirmsStop = this.stops?.delete(call.callId) && ending.outcome === Outcome.SUCCEEDED && this.latch?.refusal;
    this.open.delete(call.callId);
    this.size -= sizeOf(call);
    if (confirmsStop) void this.confirmStop(call, ending);
    else this.ledger.answer(call, ending);
    if (this.open.size === 0) this.onIdle?.();
  };
}
