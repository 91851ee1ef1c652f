import { create } from "@bufbuild/protobuf";
import {
  type OAuthSecret,
  OAuthSecret_Kind as Kind,
  OAuthSecretSchema,
} from "../../../proto/gen/fleetcall/store/v1/access_pb.ts";

/** A client with many requests under way may refresh once for each of them, and keep any of the answers. */
const KEPT = { access: 16, unused: 16, spent: 4 };

/**
 * The secrets of a token after `used` has been exchanged. A refresh token stays good until a later one is used,
 * because the answer may not arrive. Those that are then spent are kept for a while, so that their use is noticed.
 */
export function afterExchange(
  secrets: readonly OAuthSecret[],
  used: OAuthSecret,
  next: { accessHash: string; accessEndsAtMs: number; refreshHash: string },
  nowMs: number,
): OAuthSecret[] {
  const access = secrets.filter(({ kind, expiresAtMs = 0 }) => kind === Kind.ACCESS && expiresAtMs > nowMs);
  const others = secrets.filter((secret) => secret.kind === Kind.REFRESH && secret !== used);
  const unused = others.filter(({ generation }) => generation >= used.generation);
  const spent = others.filter(({ generation }) => generation < used.generation);
  return [
    ...access.slice(1 - KEPT.access),
    create(OAuthSecretSchema, { kind: Kind.ACCESS, hash: next.accessHash, expiresAtMs: next.accessEndsAtMs }),
    ...spent.slice(-KEPT.spent).map((secret) => ({ ...secret, spent: true })),
    ...(used.kind === Kind.REFRESH ? [used] : []),
    ...unused.slice(1 - KEPT.unused),
    create(OAuthSecretSchema, { kind: Kind.REFRESH, hash: next.refreshHash, generation: used.generation + 1 }),
  ];
}
