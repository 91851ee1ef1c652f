// Keeps every token but the worker's own out of a job's environment.
import { INVITE_PREFIX, TOKEN_PREFIX } from "../../../core/access/secrets.ts";

/** A variable whose value is `undefined` is removed. */
export type Variables = Record<string, string | undefined>;

/** They say how to reach the control plane, and not as whom. */
export const CONNECTION_VARIABLES = ["CA", "CLIENT_CERT", "CLIENT_KEY", "FINGERPRINT", "TRANSPORT"].map(
  (name) => `FLEETCALL_${name}`,
);

const HARMLESS = [...CONNECTION_VARIABLES, "FLEETCALL_OUTPUT", "FLEETCALL_DEBUG"];
const ISSUED_TOKEN = new RegExp(`(${TOKEN_PREFIX}|${INVITE_PREFIX})[0-9a-f]{48}`);

/** `ownerToken` started the worker. An admin's token is chosen freely, so its shape does not give it away. */
export function holdsToken(text: string, ownerToken: string): boolean {
  return ISSUED_TOKEN.test(text) || text.split(/[\s"']+/).includes(ownerToken);
}

/** The same variables, with `undefined` for the settings of fleetcall and for whatever holds a token. */
export function withoutTokens(variables: Variables, ownerToken: string): Variables {
  const isSecret = (name: string, value = ""): boolean =>
    (/^FLEETCALL_/i.test(name) && !HARMLESS.includes(name)) || holdsToken(value, ownerToken);
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [name, isSecret(name, value) ? undefined : value]),
  );
}
