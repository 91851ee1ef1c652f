import { CANCELLED } from "../../core/admission.ts";
import type { Call, Credit } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { TimeBase } from "../time/time-base.ts";
import { rejected } from "./endings.ts";
import { type Ending, Ledger } from "./ledger.ts";
import { type CallHost, OpenCall } from "./open-call.ts";

/** How many calls a device holds or runs at once, and how many characters of params and bindings. */
const OPEN = { calls: 1024, size: 64 * 1024 * 1024 };

const sizeOf = (call: Call): number => call.paramsJson.length + call.bindingsJson.length;

/** A device's calls. Each runs at most once, however often and on whatever stream it arrives. */
export class Calls {
  readonly ledger: Ledger;
  private readonly open = new Map<string, OpenCall>();
  private size = 0;
  /** Set once the device is stopping. */
  private onIdle: (() => void) | undefined;

  constructor(private readonly host: CallHost) {
    this.ledger = new Ledger(host.uplink, host.profile);
  }

  openIds(): string[] {
    return [...this.open.keys()];
  }

  receive(call: Call, time: TimeBase): void {
    if (this.open.has(call.callId) || this.ledger.mayHaveEnded(call)) return;
    if (this.ledger.wasBuried(call.callId) || this.onIdle) return this.ledger.answer(call, CANCELLED);
    if (this.open.size >= OPEN.calls || this.size >= OPEN.size) {
      const message = `The device has ${this.open.size} calls open and can take no more. Wait for some, or cancel them.`;
      return this.ledger.answer(call, rejected("limit_exceeded", message));
    }
    const opened = new OpenCall(this.host, call, time, this.onEnd);
    this.open.set(call.callId, opened);
    this.size += sizeOf(call);
    opened.admit();
  }

  credit(credit: Credit): void {
    this.open.get(credit.callId)?.chunks?.credit(credit);
  }

  /** Sends again, on a new stream, all that is not known to have arrived. */
  resume(): void {
    for (const { chunks } of this.open.values()) chunks?.resend();
    this.ledger.resume();
  }

  cancel(callId: string): void {
    const opened = this.open.get(callId);
    if (opened) opened.cancel("The call was cancelled.");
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

  private readonly onEnd = (call: Call, ending: Ending): void => {
    this.open.delete(call.callId);
    this.size -= sizeOf(call);
    this.ledger.answer(call, ending);
    if (this.open.size === 0) this.onIdle?.();
  };
}
