import type { Permissions, Token } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { checkLabels } from "../declaration.ts";
import { FleetError, quote } from "../errors.ts";
import { checkLimit, checkTextLimit, type Limits } from "../limits.ts";
import { parseSelector } from "../selector/parse.ts";
import type { Filter } from "../selector/selector.ts";
import { Grants } from "./grants.ts";
import { ROLES } from "./roles.ts";

const TOKEN_NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$/;
/** Safe as one token of a NATS subject. */
const TENANT = /^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$/;
const ID_PATTERN = /^[A-Za-z0-9*?][A-Za-z0-9*?._-]{0,254}$/;

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

export function checkTokenName(name: string): void {
  if (TOKEN_NAME.test(name)) return;
  refuse(`${quote(name)} is not a token name. Use up to 255 letters, digits, ".", "_" and "-", as in a device id.`);
}

export function checkTenant(tenant: string): void {
  if (!TENANT.test(tenant)) refuse(`${quote(tenant)} is not a tenant. Use up to 63 letters, digits, "_" and "-".`);
}

/** Passes the ids that match any of the patterns. */
export function idFilter(patterns: readonly string[], limits: Limits): Filter {
  const wrong = patterns.find((pattern) => !ID_PATTERN.test(pattern));
  if (wrong !== undefined) refuse(`${quote(wrong)} is not a device id, or a pattern such as cam-*.`);
  return parseSelector(`device([${patterns.join(",")}])`, limits).device;
}

export function checkPermissions(permissions: Permissions | undefined, limits: Limits): Permissions {
  if (!permissions || !ROLES.some((role) => role === permissions.role)) {
    refuse(`${quote(permissions?.role ?? "")} is not a role. The roles are ${ROLES.join(", ")}.`);
  }
  const { role, allow, ids, labels, maxTargets, rate } = permissions;
  checkLimit(limits, "selectorTerms", allow.length);
  checkTextLimit(limits, "selectorBytes", allow.join(""), ids.join(""));
  checkTextLimit(limits, "declarationBytes", JSON.stringify(labels));
  const { narrowed } = new Grants(allow, limits);
  if (ids.length > 0) idFilter(ids, limits);
  checkLabels(labels, "the token", limits);
  if (maxTargets === 0) refuse("max_targets must be at least 1.");
  if (rate && !(rate.calls > 0 && rate.periodMs > 0 && rate.periodMs < Infinity)) {
    refuse("A rate needs at least one call, and a period above 0.");
  }
  const bound = ids.length + labels.length > 0;
  if (role === "admin" && (narrowed || bound || maxTargets !== undefined || rate)) {
    refuse("An admin cannot be narrowed, since it can make itself another token. Use the role operator.");
  }
  if (role === "viewer" && bound) refuse("A viewer cannot attach, so it takes no ids or labels. Use the role device.");
  return permissions;
}

export type TokenState = "active" | "revoked" | "expired" | "used";

export function stateOf({ revokedAtMs, expiresAtMs = Infinity, invite }: Token, nowMs: number): TokenState {
  if (revokedAtMs !== undefined) return "revoked";
  if (invite && invite.used >= invite.uses) return "used";
  return nowMs >= expiresAtMs ? "expired" : "active";
}
