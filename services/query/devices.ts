import { memberMatcher } from "../../core/fleet/resolve.ts";
import { DeviceRow } from "../../core/query/rows.ts";
import type { KnownDevice } from "../fleet/known-device.ts";
import { type Coverage, livenessOf, type Scan } from "./scan.ts";

/** The devices that the token sees and the selector matches, online or not. */
export function matchingDevices({ platform, principal, selector }: Scan): KnownDevice[] {
  const membersOf = selector.member && memberMatcher(selector.member);
  return platform.fleet.copy
    .index(principal.tenant)
    .select(selector.device)
    .filter((device) => principal.sees(device) && membersOf?.(device).length !== 0);
}

export async function scanDevices(scan: Scan): Promise<Coverage> {
  const nowMs = scan.platform.clock.now();
  let offline = 0;
  for (const device of matchingDevices(scan)) {
    const liveness = livenessOf(device, nowMs);
    if (!liveness.online) offline++;
    scan.add(new DeviceRow(device, liveness));
    const pause = scan.pacer.pause();
    if (pause) await pause;
  }
  return { offline };
}
