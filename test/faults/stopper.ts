// Sets emergency stops on a few devices at a time, and releases them.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fleet } from "fleetcall";
import { ignoreRefusal } from "./errors.ts";
import type { Stop } from "./history.ts";
import type { Random } from "./random.ts";
import type { World } from "./world.ts";

const DEVICES = 3;
const STANDING_MS = 400;

export class Stopper {
  readonly stops: Stop[] = [];
  private readonly fleet: Fleet;
  private isHolding = false;

  constructor(
    private readonly world: World,
    private readonly random: Random,
  ) {
    this.fleet = world.connect();
  }

  async stopAndRelease(): Promise<void> {
    const { world, fleet } = this;
    const ids = Array.from({ length: DEVICES }, () => this.random.pick(world.deviceIds));
    this.isHolding = true;
    const stop = await fleet.estop(`device([${ids.join(",")}])`, { timeoutMs: 1000 }).catch(ignoreRefusal);
    if (stop) {
      const from = world.executions().length;
      await sleep(STANDING_MS);
      const confirmedBy = Object.fromEntries(stop.results.map(({ device_id, result }) => [device_id, Number(result)]));
      this.stops.push({ guardId: stop.guard_id, confirmedBy, from, to: world.executions().length });
    }
    this.isHolding = false;
    await this.releaseStrays();
  }

  /** A stop whose request or release failed still stands. Only this releases, and never beside a stop that is being watched. */
  async releaseStrays(): Promise<void> {
    if (this.isHolding) return;
    const listed = await this.fleet.guards.list().catch(ignoreRefusal);
    for (const { guard_id } of listed?.guards ?? []) await this.fleet.guards.release(guard_id).catch(ignoreRefusal);
  }
}
