import { effectOf } from "../../../core/device.ts";
import { FleetError } from "../../../core/errors.ts";
import { resolveTargets } from "../../../core/fleet/resolve.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { decode, encode } from "../../../core/wire.ts";
import { HeldKeySchema } from "../../../proto/gen/fleetcall/store/v1/idempotency_pb.ts";
import { IdempotencyService } from "../../../proto/gen/fleetcall/v1/idempotency_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { bucketKey } from "../../bus/subjects.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import type { Stored } from "../../store/bucket.ts";
import { readCallSelector } from "../operations/plan.ts";

const keyIn = ({ value }: Stored): string => checkFormat(decode(HeldKeySchema, value), "A held key").key;

function placeOf({ tenant, id }: Principal, { fingerprint, key }: { fingerprint: string; key: string }): string {
  if ([fingerprint, key].every((text) => /^[\w-]{1,128}$/.test(text))) return bucketKey(tenant, `${id} ${fingerprint}`);
  throw new FleetError("invalid_argument", 'A fingerprint and a key are 1 to 128 letters, digits, "_" and "-".');
}

/** Holds the keys of requests that a gateway has yet to answer. */
export function idempotencyRoutes({ fleet, settings: { limits }, store }: Platform): Route[] {
  const isSafeToRepeat = ({ tenant, sees }: Principal, selector: string): boolean => {
    if (selector === "") return false;
    const { online, offline } = resolveTargets(fleet.copy.index(tenant), readCallSelector(selector, limits), sees);
    const targets = [...online, ...offline];
    return targets.length > 0 && targets.every(({ capability }) => effectOf(capability) !== "acts");
  };

  return [
    unary(IdempotencyService.method.holdKey, async (request, { principal }) => {
      const place = placeOf(principal, request);
      if (isSafeToRepeat(principal, request.selector)) return { key: "" };
      // Writing a held key again starts its time anew.
      const held = await store.keys.update(place, (earlier) =>
        encode(HeldKeySchema, { format: STORE_FORMAT, key: earlier ? keyIn(earlier) : request.key }),
      );
      return { key: keyIn(held!) };
    }),

    unary(IdempotencyService.method.releaseKey, async (request, { principal }) => {
      const place = placeOf(principal, request);
      const held = await store.keys.get(place);
      if (held && keyIn(held) === request.key) await store.keys.remove(place, held.revision);
      return {};
    }),
  ];
}
