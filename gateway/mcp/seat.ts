import { Changes } from "../../core/changes.ts";
import type { LabelValue } from "../../core/device.ts";
import type { FleetError } from "../../core/errors.ts";
import { type Device, type DeviceOptions, startDevice } from "../../edge-agent/index.ts";
import type { Presence, ToolHost } from "../tools/tool.ts";

export interface SeatFacts {
  name: string;
  labels: Record<string, LabelValue>;
  identity?: object;
}

/** A host's place on the fleet: a device whose status is the host's presence. */
export class Seat implements ToolHost {
  readonly presenceChanges = new Changes();
  readonly awaited = new Set<string>();
  /** Why it is on the fleet no more, as when another host has taken its name. */
  lost: FleetError | undefined;

  private constructor(
    private readonly device: Device,
    readonly presence: Presence,
  ) {
    void device.closed.then((reason) => (this.lost = reason));
  }

  static async take({ name, labels, identity }: SeatFacts, options: DeviceOptions): Promise<Seat> {
    const presence: Presence = { state: "idle", summary: "" };
    const definition = {
      id: name,
      identity: { device_type: "agent", ...identity },
      labels: { ...labels, category: "agent" },
      // Discovery shows `availability` in each row.
      status: () => ({ ...presence, availability: presence.state }),
    };
    return new Seat(await startDevice(definition, { onConnection() {}, ...options }), presence);
  }

  get name(): string {
    return this.device.id;
  }

  get closed(): Promise<unknown> {
    return this.device.closed;
  }

  async setPresence({
    state = this.presence.state,
    summary = this.presence.summary,
  }: Partial<Presence>): Promise<Presence & { name: string }> {
    Object.assign(this.presence, { state, summary });
    this.presenceChanges.notify();
    await this.device.update({});
    return { name: this.name, state, summary };
  }

  leave(): Promise<void> {
    return this.device.stop();
  }
}
