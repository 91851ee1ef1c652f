import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { partsOf, readFingerprint } from "../../core/access/secrets.ts";
import { isLoopback } from "../../core/addresses.ts";
import { FleetError, messageOf, SetupError } from "../../core/errors.ts";
import { dateProblem, type Trust } from "../../core/trust.ts";
import type { TlsOptions } from "../options.ts";

/** Gives a function that reads the file that an option names, or else a variable. */
function fileReader(option: string, given: string | undefined, variable: string): () => string | undefined {
  const path = given ?? process.env[variable];
  return () => {
    try {
      return path ? readFileSync(path, "utf8") : undefined;
    } catch (cause) {
      const name = given === undefined ? variable : option;
      throw new FleetError("invalid_argument", `The file that ${name} names cannot be read: ${messageOf(cause)}.`);
    }
  };
}

/** The options, with the environment in place of those left out. The function reads the files anew each time. */
export function trustReader(options: TlsOptions & Trust = {}): () => Trust {
  const pinned = (options.ca ?? options.caFile) ? undefined : process.env.FLEETCALL_FINGERPRINT || undefined;
  const readCa = fileReader("caFile", options.caFile, "FLEETCALL_CA");
  const readCert = fileReader("certFile", options.certFile, "FLEETCALL_CLIENT_CERT");
  const readKey = fileReader("keyFile", options.keyFile, "FLEETCALL_CLIENT_KEY");
  return () => {
    const { fingerprint = pinned, anyName, ca = readCa(), cert = readCert(), key = readKey() } = options;
    return {
      fingerprint: fingerprint === undefined ? undefined : readFingerprint(fingerprint),
      anyName,
      ca,
      cert,
      key,
    };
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

function ownProblem(cert: string): string | undefined {
  try {
    const { validFrom, validTo } = new X509Certificate(cert);
    return dateProblem(validFrom, validTo, Date.now());
  } catch {
    return undefined;
  }
}

/** A server that refuses a client certificate only hangs up. This gives the likely reason in place of that error. */
export function withOwnCertificate<Thrown>(error: Thrown, url: string, trust: Trust | undefined): Thrown | Error {
  const wasNotReached = ["connect", "getaddrinfo"].includes((error as NodeJS.ErrnoException).syscall ?? "");
  const problem = !wasNotReached && url.startsWith("https:") && trust?.cert && ownProblem(trust.cert);
  return problem
    ? new SetupError(`${messageOf(error).split("\n")[0]!.trim()}; the client certificate ${problem}`)
    : error;
}
