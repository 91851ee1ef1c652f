// What the gateway, the registry and the consent page must agree on about OAuth.
import { FleetError, quote } from "../errors.ts";
import { NO_LIMITS } from "../limits.ts";
import { isWithin } from "../selector/containment.ts";
import { parseSelector } from "../selector/parse.ts";
import { toBase64Url } from "./secrets.ts";

export const CODE_PREFIX = "fcc_";
export const REFRESH_PREFIX = "fcr_";
export const ACCESS_PREFIX = "fca_";

/** No MCP tool needs an admin. */
const CLIENT_ROLES = ["viewer", "agent", "operator"];

/** The form in which the control plane knows an access token, so that only the gateway at `resource` finds it. */
export const boundTo = (accessToken: string, resource: string): string => `${accessToken}~${toBase64Url(resource)}`;

/** The roles that someone may give a client, lowest first. */
export function rolesToGive(own: string): string[] {
  return own === "admin" ? CLIENT_ROLES : CLIENT_ROLES.slice(0, CLIENT_ROLES.indexOf(own) + 1);
}

/** Throws unless a client's selectors cover no more than those of the person who authorizes it. */
export function checkWithinGrants(allow: readonly string[], own: readonly string[]): void {
  if (own.length === 0) return;
  const grants = own.map((text) => parseSelector(text, NO_LIMITS));
  const wider = allow.find((text) => !grants.some((grant) => isWithin(parseSelector(text, NO_LIMITS), grant)));
  if (wider === undefined) return;
  const advice = `Start from one of yours, such as ${own[0]}, and add terms to it.`;
  throw new FleetError("permission_denied", `${quote(wider)} may cover more than your own token does. ${advice}`);
}
