import { connect, type ConnectOptions } from "../../client/index.ts";
import { inviteLink } from "../../core/access/secrets.ts";
import { FleetError } from "../../core/errors.ts";

/** Enough for a few browsers, and soon worthless to someone who finds it in a terminal's history. */
const LINK = { uses: 5, expiresInMs: 3_600_000, tokenExpiresInMs: 7 * 86_400_000 };

/** A link that signs in to the console. It is an invite, so the admin's own token never reaches a browser. */
export async function consoleLink(connection: ConnectOptions, gatewayUrl?: string): Promise<string> {
  const fleet = connect(connection);
  const { code, link, name } = await fleet.access.invite({ role: "admin", ...LINK }).finally(() => fleet.close());
  const gateway = gatewayUrl ?? (link && link.replace(/\/#.*/, ""));
  if (gateway) return inviteLink(gateway, code, "admin");
  throw new FleetError(
    "invalid_argument",
    `The gateway's address is not known, so ${name} is of no use. Give --gateway-url.`,
  );
}
