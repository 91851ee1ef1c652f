// One subscriber to the devices' events. When it is told of a gap, it goes on from the cursor in the error.
import type { Fleet } from "fleetcall";
import { until } from "../support/until.ts";
import type { Heard } from "./history.ts";

export class Subscriber {
  readonly heard: Heard[] = [];
  /** When the latest event of each device was emitted. */
  private readonly emittedAtMs = new Map<string, number>();
  private failure?: unknown;

  /** It listens until the client is closed. */
  constructor(fleet: Fleet) {
    this.listen(fleet).catch((error) => (this.failure = error));
  }

  /** Waits for an event that each of these devices emits from now on. Any that is missing before it shows as a gap. */
  async catchUp(deviceIds: string[]): Promise<void> {
    const now = Date.now();
    // A time in the future is from before a clock was stepped back.
    const isNew = (id: string) => this.emittedAtMs.get(id) > now && this.emittedAtMs.get(id) < Date.now() + 1000;
    await until("the subscriber hears every device", () => this.failure || deviceIds.every(isNew), 60_000);
    if (this.failure) throw this.failure;
  }

  private async listen(fleet: Fleet): Promise<void> {
    for (let since: string | undefined; ;) {
      try {
        for await (const { device_id, payload, ts, missed_before } of fleet.subscribe("event(tick)", { since })) {
          this.heard.push({
            source: `${device_id}/${payload["life"]}`,
            number: payload["number"],
            missed: missed_before,
          });
          this.emittedAtMs.set(device_id, ts * 1000);
        }
        return;
      } catch (error) {
        if (error.code !== "not_found" || !error.details.cursor || error.details.cursor === since) throw error;
        this.heard.push({ error: error.message, at: performance.now() });
        since = error.details.cursor;
      }
    }
  }
}
