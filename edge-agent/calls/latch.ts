import type { Refusal } from "../../core/admission.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { StopChange } from "../../proto/gen/fleetcall/v1/device_pb.ts";

/** The stops that stand on a device. It keeps them through any outage, until it is told that they are released. */
export class Latch {
  private readonly stops = new Map<string, { message: string; confirmed: boolean }>();

  /** What an acting call is answered with. */
  get refusal(): Refusal | undefined {
    const [stop] = this.stops.values();
    return stop && { outcome: Outcome.DENIED, error: { code: "stopped", message: stop.message } };
  }

  get kept(): { ids: string[]; confirmedIds: string[] } {
    const ids = [...this.stops.keys()];
    return { ids, confirmedIds: ids.filter((id) => this.stops.get(id)!.confirmed) };
  }

  change({ id, released, message }: StopChange): void {
    if (released) this.stops.delete(id);
    else this.stops.set(id, { message, confirmed: this.stops.get(id)?.confirmed ?? false });
  }

  /** A stop function has succeeded. */
  confirm(): void {
    for (const stop of this.stops.values()) stop.confirmed = true;
  }
}
