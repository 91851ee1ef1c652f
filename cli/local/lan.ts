import { randomBytes, webcrypto, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { writePrivateFile } from "../../client/endpoint/home.ts";
import { readFingerprint } from "../../core/access/secrets.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { LOOPBACK } from "./ports.ts";
import { announce, ownAddresses } from "../../client/endpoint/lan.ts";
import { pause, systemClock } from "../../core/clock.ts";

/** How a system is open to the network. */
export type LanMode = "tls" | "insecure";

export interface Lan {
  /** Where others reach this machine. */
  address: string;
  tls?: { file: string; fingerprint: string };
}

const ADDRESS_CHECK_MS = 1000;
const DAY_MS = 86_400_000;
const CERTIFICATE_DAYS = 3650;

/** A self-signed certificate followed by its key, as PEM text. */
async function makeCertificate(): Promise<string> {
  const x509 = await import("@peculiar/x509");
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const names = ["localhost", hostname(), `${hostname()}.local`].filter((name) => /^[\w.-]+$/.test(name));
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    serialNumber: `01${randomBytes(15).toString("hex")}`,
    name: "CN=fleetcall",
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + CERTIFICATE_DAYS * DAY_MS),
    signingAlgorithm: algorithm,
    keys,
    extensions: [
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension([
        ...names.map((value) => ({ type: "dns" as const, value })),
        ...[LOOPBACK, ...ownAddresses()].map((value) => ({ type: "ip" as const, value })),
      ]),
    ],
  });
  const key = x509.PemConverter.encode(await webcrypto.subtle.exportKey("pkcs8", keys.privateKey), "PRIVATE KEY");
  return `${certificate.toString("pem")}\n${key}\n`;
}

/** Makes the home's certificate if it has none. Tokens are pinned to it, so it is never replaced. */
export async function prepareLan(home: string, mode: LanMode): Promise<Lan> {
  const address = ownAddresses()[0] ?? LOOPBACK;
  if (mode === "insecure") return { address };
  const file = join(home, "tls", "server.pem");
  if (!existsSync(file)) writePrivateFile(file, await makeCertificate());
  try {
    const certificate = new X509Certificate(readFileSync(file));
    writePrivateFile(join(home, "tls", "certificate.pem"), certificate.toString());
    return { address, tls: { file, fingerprint: readFingerprint(certificate.fingerprint256) } };
  } catch (cause) {
    const advice = "Restore it, or delete it and invite every device again.";
    throw new FleetError("invalid_argument", `${file} is damaged (${messageOf(cause)}). ${advice}`);
  }
}

interface Following {
  port: number;
  announces: boolean;
  /** Called when `lan.address` has changed. */
  onMove: () => Promise<void>;
  onError: (error: Error) => void;
}

/** Until `signal` aborts, keeps `lan.address` and the mDNS announcement true to the addresses that this machine has. */
export async function followAddresses(lan: Lan, following: Following, signal: AbortSignal): Promise<void> {
  const { port, announces, onMove, onError } = following;
  while (!signal.aborted) {
    const addresses = ownAddresses();
    const withdraw = announces ? await announce(port, lan.tls?.fingerprint, onError) : undefined;
    try {
      // While the machine has no network, the last address is the best guess.
      if (addresses[0] !== undefined && !addresses.includes(lan.address)) {
        lan.address = addresses[0];
        await onMove();
      }
      while (!signal.aborted && String(ownAddresses()) === String(addresses))
        await pause(systemClock, ADDRESS_CHECK_MS, signal);
    } finally {
      await withdraw?.();
    }
  }
}
