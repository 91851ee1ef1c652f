import { createHash, timingSafeEqual } from "node:crypto";
import { FleetError } from "../../core/errors.ts";

/** Who is asking. It comes from the token and from nowhere else. */
export interface Principal {
  readonly tenant: string;
  readonly name: string;
  readonly role: string;
}

/** Finds who holds the token of an `authorization` header, or throws `unauthenticated`. */
export type Authenticate = (authorization: string | undefined) => Principal;

const ADMIN: Principal = { tenant: "default", name: "admin", role: "admin" };

const digest = (token: string): Buffer => createHash("sha256").update(token).digest();

export function adminOnly(adminToken: string): Authenticate {
  const expected = digest(adminToken);
  return (authorization) => {
    const token = /^bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
    if (token === undefined) {
      throw new FleetError(
        "unauthenticated",
        "A token is needed. Pass --token, or the header authorization: Bearer TOKEN.",
      );
    }
    if (timingSafeEqual(digest(token), expected)) return ADMIN;
    throw new FleetError(
      "unauthenticated",
      "This control plane does not know the token. Check --token and FLEETCALL_TOKEN.",
    );
  };
}
