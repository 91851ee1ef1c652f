import { every } from "../../core/clock.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import type { Platform } from "../service.ts";
import type { PostOffices } from "./mail/post-office.ts";
import { removeDeviceKey } from "./mail/public-keys.ts";

const SWEEP_MS = 30_000;

/** Removes the records of offline devices, on request or with age. An address with unread mail stays. */
export class Forgetting {
  constructor(
    private readonly platform: Platform,
    private readonly offices: PostOffices,
  ) {
    // What storage keeps from being forgotten now is left to the next sweep.
    every(
      platform.clock,
      Math.min(SWEEP_MS, platform.store.retention.keepOffline),
      () => void this.sweep().catch(() => {}),
    );
  }

  /** Resolves to what stood in the way, if anything did. */
  async forget({ record }: KnownDevice): Promise<string | undefined> {
    const { fleet } = this.platform;
    const unread = (await this.offices.current(record.tenant)).index.unreadDirect(record.id);
    const device = fleet.copy.get(record.tenant, record.id);
    if (device?.online) return "is online. Stop it first.";
    if (unread > 0) return `has unread mail. An admin can read it with "fleetcall inbox --inbox ${record.id} --ack".`;
    if (device) await fleet.overrule(device.record, { forgotten: true });
    // The device is forgotten even if its key stays behind.
    await removeDeviceKey(this.platform, record.tenant, record.id).catch(() => {});
    return undefined;
  }

  private async sweep(): Promise<void> {
    const { fleet, leases, clock, store } = this.platform;
    if (!leases.leads || !leases.settled) return;
    const beforeMs = clock.now() - store.retention.keepOffline;
    const old = [...fleet.copy.devices()].filter(({ record }) => !record.attached && record.lastSeenAtMs < beforeMs);
    await Promise.all(old.map((device) => this.forget(device)));
  }
}
