import { readFileSync } from "node:fs";
import {
  type Authenticator,
  credsAuthenticator,
  nkeyAuthenticator,
  type NodeConnectionOptions,
} from "@nats-io/transport-node";
import { FleetError } from "../../core/errors.ts";
import { tidyCreds } from "../../core/nats-creds.ts";
import type { Settings } from "../settings.ts";

export interface Credentials {
  readonly options: NodeConnectionOptions;
  /** What they are and where they were given, for an error. Nothing if there are none. */
  readonly source?: string;
}

/** A seed may stand alone in its file, or between comments as the NATS tools write it. */
function seedIn(text: string): Uint8Array {
  const seed = /^\s*(SU[A-Z2-7]+)\s*$/m.exec(text)?.[1];
  if (!seed) throw new Error("There is no seed.");
  return Buffer.from(seed);
}

/**
 * Reads the file again for each connection, so that it can be renewed. While it is unusable its last content counts,
 * since the client would end for good on an error.
 */
function fromFile(path: string, parse: (text: string) => Authenticator, ifUnusable: string): Authenticator {
  let latest: Authenticator | undefined;
  const reread = (): Authenticator => {
    try {
      const authenticator = parse(readFileSync(path, "utf8"));
      authenticator("trial");
      latest = authenticator;
    } catch {
      // The cause is left out, since it may quote the secret.
      if (!latest) throw new FleetError("invalid_argument", ifUnusable);
    }
    return latest;
  };
  reread();
  return (nonce) => reread()(nonce);
}

export function credentialsOf({ natsUrl, natsUser, natsPassword, natsCreds, natsNkey }: Settings): Credentials {
  if (natsCreds !== undefined && natsNkey !== undefined)
    throw new FleetError("invalid_argument", "Set FLEETCALL_NATS_CREDS or FLEETCALL_NATS_NKEY, not both.");
  if (natsCreds !== undefined) {
    const ifUnusable = `FLEETCALL_NATS_CREDS must be a file with a user's JWT and seed, and ${natsCreds} is not.`;
    const authenticator = fromFile(natsCreds, (text) => credsAuthenticator(tidyCreds(text)), ifUnusable);
    return { options: { authenticator }, source: "the credentials in FLEETCALL_NATS_CREDS" };
  }
  if (natsNkey !== undefined) {
    const ifUnusable = `FLEETCALL_NATS_NKEY must be a file with a user's seed, which starts with SU, and ${natsNkey} is not.`;
    const authenticator = fromFile(natsNkey, (text) => nkeyAuthenticator(seedIn(text)), ifUnusable);
    return { options: { authenticator }, source: "the seed in FLEETCALL_NATS_NKEY" };
  }
  const first = new URL(natsUrl[0]!);
  const user = natsUser ?? decodeURIComponent(first.username);
  const pass = natsPassword ?? decodeURIComponent(first.password);
  const where = (natsUser ?? natsPassword) ? "FLEETCALL_NATS_USER and FLEETCALL_NATS_PASSWORD" : "FLEETCALL_NATS_URL";
  if (pass) return { options: { user, pass }, source: `the user and password in ${where}` };
  if (!user) return { options: {} };
  return { options: { token: user }, source: natsUser ? "a user with no password" : `the token in ${where}` };
}
