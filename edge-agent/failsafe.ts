import type { Clock } from "../core/clock.ts";
import { FleetError, messageOf } from "../core/errors.ts";
import { isAsyncIterable } from "./calls/chunks.ts";
import type { CallContext, Device } from "./definition.ts";
import { effectOfMember, FAILSAFE_EVENT, type Profile } from "./profile.ts";
import type { Report } from "./options.ts";
import { describeIssues } from "./schema/issues.ts";

export interface FailsafeParts {
  readonly clock: Clock;
  readonly device: Device;
  readonly profile: Profile;
  readonly report: Report;
  /** Ends every call but those of stop functions. */
  endCalls(why: string): void;
}

/** Stops a device that has heard nothing from the control plane for too long, once for each silence. */
export class Failsafe {
  private heardAtMs = 0;
  private cancelTimer: (() => void) | undefined;
  private closed = false;

  constructor(
    readonly afterMs: number,
    private readonly parts: FailsafeParts,
  ) {}

  heard(): void {
    this.heardAtMs = this.parts.clock.monotonic();
    if (!this.cancelTimer && !this.closed) this.watch();
  }

  close(): void {
    this.closed = true;
    this.cancelTimer?.();
  }

  private watch(): void {
    const { clock } = this.parts;
    const leftMs = this.heardAtMs + this.afterMs - clock.monotonic();
    this.cancelTimer = leftMs > 0 ? clock.after(leftMs, () => this.watch()) : undefined;
    if (leftMs <= 0) this.trigger().catch((error: unknown) => this.parts.report(error, "failsafe"));
  }

  private async trigger(): Promise<void> {
    const { device, profile, report } = this.parts;
    const why = `The device heard nothing from the control plane for ${this.afterMs / 1000} s, so its failsafe stopped it.`;
    this.parts.endCalls(why);
    const names = [...profile.functions.keys()].filter((name) => effectOfMember(profile, name) === "stops");
    const runs = await Promise.allSettled(names.map((name) => this.run(name)));
    const [error] = runs.flatMap((run) => (run.status === "rejected" ? messageOf(run.reason) : []));
    report(
      new FleetError("connection_error", error === undefined ? why : `${why} Its stop function failed: ${error}`),
      "failsafe",
    );
    // It waits in the buffer until the device is back.
    device.emit(FAILSAFE_EVENT, { after_ms: this.afterMs, stopped: names.length > 0 && error === undefined, error });
  }

  private async run(name: string): Promise<void> {
    const { device, profile } = this.parts;
    const { definition, validator } = profile.functions.get(name)!;
    const verdict = await validator.validate({});
    if (verdict.issues) throw new Error(`it needs params: ${describeIssues(verdict.issues)}`);
    const caller = { name: "failsafe", role: "device", tenant: "" };
    const context: CallContext = { caller, device, correlationId: undefined, signal: new AbortController().signal };
    const result = await definition.handler(verdict.value, context);
    if (!isAsyncIterable(result)) return;
    for (const chunks = result[Symbol.asyncIterator](); !(await chunks.next()).done;);
  }
}
