// A tenant's claims are one record, so that a compare-and-set keeps any two from overlapping.
import { randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { effectOf } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { hintFor } from "../../../core/fleet/hint.ts";
import { Guard } from "../../../core/guard/guard-set.ts";
import { guardIdOf } from "../../../core/guard/ids.ts";
import { type StoredGuard, StoredGuardSchema } from "../../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import type { ClaimRequest } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { readDeviceSelector, readSpan } from "../../requests.ts";
import type { Platform } from "../../service.ts";
import { shortReason } from "./coverage.ts";

const LONGEST_MS = 7 * 86_400_000;
/** The record must fit in one NATS message, and one token must leave room in it for others. */
const ROOM = { eachToken: 200_000, ended: 200_000, eachClaim: 100 };

const sizeOf = ({ deviceIds, selector, reason }: StoredGuard): number =>
  deviceIds.reduce((sum, id) => sum + id.length + 2, ROOM.eachClaim + Buffer.byteLength(selector + reason));
const endOf = ({ endedAtMs, expiresAtMs }: StoredGuard): number => endedAtMs ?? expiresAtMs!;

/** Those that ended last are kept, since they cancel what their holders left waiting. */
function withoutOldest(ended: StoredGuard[]): StoredGuard[] {
  let bytes = 0;
  return ended
    .toSorted((one, other) => endOf(other) - endOf(one))
    .filter((each) => (bytes += sizeOf(each)) <= ROOM.ended);
}

function devicesToClaim({ fleet, settings }: Platform, principal: Principal, text: string): string[] {
  const { tenant, sees, grants } = principal;
  const selector = readDeviceSelector(text, settings.limits);
  const index = fleet.copy.index(tenant);
  const devices = index.select(selector.device).filter(sees);
  if (devices.length === 0) {
    const hint = hintFor(index, selector, sees);
    const message = `Nothing matches ${quote(text)}, so nothing was claimed. ${hint ?? "Try it with discover."}`;
    throw new FleetError("no_match", message, hint === undefined ? {} : { hint });
  }
  const foreign = devices.find(
    (device) =>
      !grants.coversWhole(device) &&
      !device.functions.some((each) => effectOf(each) === "acts" && grants.covers(device, "function", each)),
  );
  if (foreign) throw principal.denial(`claim ${quote(foreign.id)}, since it may call none of its acting functions`);
  return devices.map(({ id }) => id);
}

/** Makes or renews a claim. */
export async function claim(platform: Platform, principal: Principal, request: ClaimRequest): Promise<Guard> {
  const { guards, steady } = platform;
  const { tenant, name: madeBy } = principal;
  const { selector } = request;
  const forMs = readSpan("a claim's time", request.forMs, LONGEST_MS);
  const deviceIds = devicesToClaim(platform, principal, selector);
  const wanted = new Set(deviceIds);
  const id = guardIdOf("claim", randomBytes(6).toString("hex"));
  let made!: StoredGuard;
  await guards.update(tenant, id, (claims) => {
    const nowMs = steady.now();
    const standing = claims.filter((each) => each.endedAtMs === undefined && endOf(each) > nowMs);
    const isSame = (each: StoredGuard): boolean =>
      each.selector === selector || String(each.deviceIds) === String(deviceIds);
    const renewed = standing.find((each) => each.madeBy === madeBy && isSame(each));
    const others = standing.filter((each) => each !== renewed);
    for (const other of others) {
      const taken = other.deviceIds.find((each) => wanted.has(each));
      if (taken === undefined) continue;
      const holds = new Guard(other).describe(
        `has ${quote(taken)} for another ${Math.ceil((endOf(other) - nowMs) / 1000)} s`,
      );
      throw new FleetError("conflict", `Nothing was claimed. ${holds}`);
    }
    const reason = shortReason(request.reason) || renewed?.reason;
    const identity = { id: renewed?.id ?? id, createdAtMs: renewed?.createdAtMs ?? nowMs };
    made = create(StoredGuardSchema, {
      ...identity,
      kind: "claim",
      selector,
      madeBy,
      reason,
      deviceIds,
      expiresAtMs: nowMs + forMs,
    });
    const bytes = [made, ...others.filter((each) => each.madeBy === madeBy)].reduce(
      (sum, each) => sum + sizeOf(each),
      0,
    );
    if (bytes > ROOM.eachToken)
      throw new FleetError(
        "limit_exceeded",
        `The limit for one token's claims is ${ROOM.eachToken} bytes of device ids. Claim fewer.`,
      );
    return [...others, made, ...withoutOldest(claims.filter((each) => !standing.includes(each)))];
  });
  return new Guard(made);
}
