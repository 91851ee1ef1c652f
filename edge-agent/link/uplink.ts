import { DEFAULT_LIMITS, type Limits } from "../../core/limits.ts";
import type { Welcome } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { TimeBase } from "../time/time-base.ts";
import type { OutgoingFrame } from "./link.ts";
import type { Sending } from "./sender.ts";
import type { Stream } from "./stream.ts";

export interface LinkLimits extends Limits {
  /** The largest payload that a proxy lets through, if one is known to set a limit. */
  readonly proxyBytes?: number;
}

let latestLimits = DEFAULT_LIMITS;

/** Devices that are told the same limits share one object. */
function limitsIn(welcome: Welcome): Limits {
  const limits = { ...DEFAULT_LIMITS, ...welcome.limits };
  if (Object.entries(limits).some(([name, value]) => latestLimits[name as keyof Limits] !== value))
    latestLimits = limits;
  return latestLimits;
}

/** The way to the control plane as the parts of a device see it, across streams and the gaps between them. */
export class Uplink {
  /** The stream that was welcomed last, while it lasts. */
  stream: Stream | undefined;
  limits: LinkLimits = DEFAULT_LIMITS;
  private time: TimeBase | undefined;

  get online(): boolean {
    return this.stream !== undefined;
  }

  adopt(stream: Stream, welcome: Welcome): void {
    this.stream = stream;
    this.time = stream.time;
    const { largestBytes } = stream.sender;
    this.limits = largestBytes ? { ...limitsIn(welcome), proxyBytes: largestBytes } : limitsIn(welcome);
  }

  /** Drops the frame while offline. */
  send(frame: OutgoingFrame, sending?: Sending): void {
    this.stream?.sender.send(frame, sending);
  }

  /** The control plane's time, once the device has been attached. */
  now(): number | undefined {
    return this.time?.trusted() ? this.time.now() : undefined;
  }
}
