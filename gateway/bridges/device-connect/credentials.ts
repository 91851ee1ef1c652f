import { dirname, resolve } from "node:path";
import { credsAuthenticator, jwtAuthenticator, type NodeConnectionOptions } from "@nats-io/transport-node";
import { z } from "zod";
import { FleetError } from "../../../core/errors.ts";
import { tidyCreds } from "../../../core/nats-creds.ts";

const path = z.string().nullish();
const JSON_FILE = z.object({
  tenant: z.string().nullish(),
  nats: z.object({
    jwt: z.string().min(1),
    nkey_seed: z.string().min(1),
    tls_ca_file: path,
    tls: z.object({ ca_file: path, cert_file: path, key_file: path }).nullish(),
  }),
});

export interface Credentials {
  tenant?: string;
  connection: NodeConnectionOptions;
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads a `.creds` file of nsc, or the JSON file of Device Connect. No error quotes it. */
export function readCredentials(text: string, file: string): Credentials {
  if (/BEGIN NATS USER JWT[^]*BEGIN USER NKEY SEED/.test(text)) {
    return { connection: { authenticator: credsAuthenticator(tidyCreds(text)) } };
  }
  const { data } = JSON_FILE.safeParse(parsed(text));
  if (!data)
    throw new FleetError(
      "invalid_argument",
      `${file} is neither a NATS .creds file nor valid JSON with nats.jwt and nats.nkey_seed.`,
    );
  const { jwt, nkey_seed, tls, tls_ca_file } = data.nats;
  const [caFile, certFile, keyFile] = [tls?.ca_file ?? tls_ca_file, tls?.cert_file, tls?.key_file].map((given) =>
    given ? resolve(dirname(file), given) : undefined,
  );
  const connection = {
    authenticator: jwtAuthenticator(jwt.trim(), Buffer.from(nkey_seed.trim())),
    ...((caFile ?? certFile) && { tls: { caFile, certFile, keyFile } }),
  };
  return { tenant: data.tenant ?? undefined, connection };
}
