import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { readFingerprint } from "../../core/access/secrets.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Trust } from "../../core/trust.ts";
import type { Settings } from "../settings.ts";

const read = (path: string | undefined): string | undefined => path && readFileSync(path, "utf8");

/** What this process serves TLS with, as its files stand now. Nothing if it serves none. */
export function ownCertificate({
  tlsCert,
  tlsKey,
  tlsClientCa,
}: Settings): { cert: string; key: string; ca?: string } | undefined {
  if ((tlsCert ?? tlsKey ?? tlsClientCa) === undefined) return undefined;
  try {
    const [cert, key, ca] = [read(tlsCert), read(tlsKey), read(tlsClientCa)];
    if (!cert || !key) throw new Error("both are needed");
    createSecureContext({ cert, key, ca });
    return { cert, key, ca };
  } catch (cause) {
    throw new FleetError("invalid_argument", `Cannot serve TLS with --tls-cert and --tls-key: ${messageOf(cause)}.`);
  }
}

/** How to reach the other processes. They are found by addresses that no certificate names. */
export function trustInPeers(settings: Settings): Trust {
  const { cert, key } = ownCertificate(settings) ?? {};
  if (settings.tlsCa !== undefined) return { ca: read(settings.tlsCa), anyName: true, cert, key };
  return cert === undefined
    ? {}
    : { fingerprint: readFingerprint(new X509Certificate(cert).fingerprint256), cert, key };
}

/** The fingerprint that new tokens carry. A certificate from an authority needs none, and changes too often for one. */
export function publicFingerprint(settings: Settings): string | undefined {
  const given = settings.publicFingerprint;
  if (given !== undefined) return given === "none" ? undefined : given;
  const own = ownCertificate(settings);
  const certificate = own && new X509Certificate(own.cert);
  return certificate?.verify(certificate.publicKey) ? readFingerprint(certificate.fingerprint256) : undefined;
}
