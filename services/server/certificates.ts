import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { readFingerprint } from "../../core/access/secrets.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import type { Trust } from "../../core/trust.ts";
import type { Settings } from "../settings.ts";

/** A fleet that dials at once should not have the files read for each device. */
const FRESH_MS = 250;

/** What a process serves TLS with. */
export interface OwnCertificate {
  readonly cert: string;
  readonly key: string;
  /** The authorities of clients' certificates. */
  readonly ca: string | undefined;
  readonly parsed: X509Certificate;
}

const read = (path: string | undefined): string | undefined => path && readFileSync(path, "utf8");

const latest = new WeakMap<Settings, { certificate: OwnCertificate; readAtMs: number }>();

function readCertificate({ tlsCert, tlsKey, tlsClientCa }: Settings, known?: OwnCertificate): OwnCertificate {
  const [cert, key, ca] = [read(tlsCert), read(tlsKey), read(tlsClientCa)];
  if (known && cert === known.cert && key === known.key && ca === known.ca) return known;
  if (!cert || !key) throw new Error("both are needed");
  if (ca === "") throw new Error("the file of --tls-client-ca is empty");
  createSecureContext({ cert, key, ca });
  return { cert, key, ca, parsed: new X509Certificate(cert) };
}

/**
 * The certificate as its files stand now, or nothing if this process serves no TLS. It is the same object until they
 * change. While they are half replaced, it is the last pair that matched.
 */
export function ownCertificate(settings: Settings): OwnCertificate | undefined {
  if ((settings.tlsCert ?? settings.tlsKey ?? settings.tlsClientCa) === undefined) return undefined;
  const known = latest.get(settings);
  if (known && performance.now() - known.readAtMs < FRESH_MS) return known.certificate;
  let certificate = known?.certificate;
  try {
    certificate = readCertificate(settings, certificate);
  } catch (cause) {
    const message = `Cannot serve TLS with --tls-cert and --tls-key: ${messageOf(cause)}.`;
    if (!certificate) throw new FleetError("invalid_argument", message);
  }
  latest.set(settings, { certificate, readAtMs: performance.now() });
  return certificate;
}

/**
 * How to reach the other processes, which are found by addresses that no certificate names. Its fields follow the
 * files, so it can be kept.
 */
export function trustInPeers(settings: Settings): Trust {
  let ca = read(settings.tlsCa);
  return {
    anyName: ca !== undefined,
    get ca() {
      try {
        ca = read(settings.tlsCa) || ca;
      } catch {
        // The file is being replaced.
      }
      return ca;
    },
    get fingerprint() {
      const own = settings.tlsCa === undefined ? ownCertificate(settings) : undefined;
      return own && readFingerprint(own.parsed.fingerprint256);
    },
    get cert() {
      return ownCertificate(settings)?.cert;
    },
    get key() {
      return ownCertificate(settings)?.key;
    },
  };
}

/** The fingerprint that new tokens carry. A certificate from an authority needs none, and changes too often for one. */
export function publicFingerprint(settings: Settings): string | undefined {
  const given = settings.publicFingerprint;
  if (given !== undefined) return given === "none" ? undefined : given;
  const certificate = ownCertificate(settings)?.parsed;
  return certificate?.verify(certificate.publicKey) ? readFingerprint(certificate.fingerprint256) : undefined;
}
