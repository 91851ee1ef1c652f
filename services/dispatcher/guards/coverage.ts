import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Guard } from "../../../core/guard/guard-set.ts";
import type { GuardSchema } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import type { Platform } from "../../service.ts";
import { memberMatcher } from "../../../core/fleet/resolve.ts";

const DEVICES_NAMED = 100;
const LONGEST_REASON = 1000;

/** A reason goes into the error of every call that its guard refuses. A long one is cut, since a stop must not fail over it. */
export const shortReason = (reason: string): string =>
  reason.length > LONGEST_REASON ? `${Buffer.from(reason.slice(0, LONGEST_REASON)).toString()}…` : reason;

/** The devices that a guard covers now, online or not. */
export function devicesUnder({ fleet }: Platform, tenant: string, guard: Guard): KnownDevice[] {
  const { selector, stored } = guard;
  const index = fleet.copy.index(tenant);
  if (stored.kind === "claim") return stored.deviceIds.flatMap((id) => index.get(id) ?? []);
  if (stored.kind === "stop") return [...index.all()].filter((device) => device.exists && guard.covers(device));
  const functionsOf = selector!.member && memberMatcher(selector!.member);
  return index.select(selector!.device).filter((device) => device.exists && functionsOf?.(device).length !== 0);
}

/** A guard as a token is shown it. */
export function shownGuard(
  platform: Platform,
  { tenant, sees }: Principal,
  guard: Guard,
): MessageInitShape<typeof GuardSchema> {
  const { steady, guards } = platform;
  const { id, kind, selector, madeBy, reason, createdAtMs, expiresAtMs, effect, when, approvalWaitMs } = guard.stored;
  const devices = devicesUnder(platform, tenant, guard).filter(sees);
  return {
    ...{ id, kind, selector, madeBy, reason, effect, when, approvalWaitMs },
    createdAtMs: steady.toWall(createdAtMs),
    expiresAtMs: expiresAtMs && steady.toWall(expiresAtMs),
    devices: devices.length,
    deviceIds: devices.slice(0, DEVICES_NAMED).map((device) => device.id),
    offline: devices.filter(({ online }) => !online).length,
    stored: guards.isStored(tenant, id),
  };
}
