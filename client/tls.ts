import { readFileSync } from "node:fs";
import type { Duplex } from "node:stream";
import { connect } from "node:tls";
import { partsOf, readFingerprint } from "../core/access/secrets.ts";
import { isLoopback } from "../core/addresses.ts";
import { FleetError, messageOf } from "../core/errors.ts";
import { type Trust, trustedSocket } from "../core/trust.ts";

function fileIn(variable: string): string | undefined {
  const path = process.env[variable];
  try {
    return path ? readFileSync(path, "utf8") : undefined;
  } catch (cause) {
    throw new FleetError("invalid_argument", `The file that ${variable} names cannot be read: ${messageOf(cause)}.`);
  }
}

/** The options, with the environment in place of those left out. */
export function readTrust(given: Trust = {}): Trust {
  const fingerprint = given.fingerprint ?? (given.ca ? undefined : process.env.FLEETCALL_FINGERPRINT || undefined);
  return {
    ...given,
    fingerprint: fingerprint === undefined ? undefined : readFingerprint(fingerprint),
    ca: given.ca ?? fileIn("FLEETCALL_CA"),
    cert: given.cert ?? fileIn("FLEETCALL_CLIENT_CERT"),
    key: given.key ?? fileIn("FLEETCALL_CLIENT_KEY"),
  };
}

/** The trust with which a token may be sent to these URLs. Nothing if none of them is `https`. */
export function trustFor(urls: readonly string[], token: string, trust: Trust): Trust | undefined {
  const fingerprint = trust.fingerprint ?? (trust.ca ? undefined : partsOf(token).fingerprint);
  const bare = urls.filter((url) => url.startsWith("http:"));
  const exposed = fingerprint && bare.find((url) => !isLoopback(new URL(url).hostname));
  if (exposed)
    throw new FleetError(
      "invalid_argument",
      `The token is for a server with TLS, and ${exposed} has none. Use https://.`,
    );
  return bare.length < urls.length ? { ...trust, fingerprint } : undefined;
}

/** The option that makes `node:http2` or `ws` check the server before it sends anything. */
export function secured(
  url: string,
  trust: Trust | undefined,
  protocol: "h2" | "http/1.1",
): { createConnection?: () => Duplex } {
  return /^(https|wss):/.test(url)
    ? { createConnection: () => trustedSocket(connect, url, trust ?? {}, protocol) }
    : {};
}
