import type { Duplex } from "node:stream";
import type { ConnectionOptions, DetailedPeerCertificate, TLSSocket } from "node:tls";
import { readFingerprint } from "./access/secrets.ts";
import { hostOf, portOf } from "./addresses.ts";
import { quote, SetupError } from "./errors.ts";

/** Whom to trust over TLS, and what to show. With neither `fingerprint` nor `ca`, the system's authorities decide. */
export interface Trust {
  /** The SHA-256 of the server's certificate. No other is accepted, and no authority is asked. */
  readonly fingerprint?: string;
  /** The authorities to accept, as PEM text. */
  readonly ca?: string;
  /** Accepts their certificates whatever name they are for. */
  readonly anyName?: boolean;
  /** A client certificate and its key, as PEM text. */
  readonly cert?: string;
  readonly key?: string;
}

export type Protocol = "h2" | "http/1.1";

const DATE_ERRORS: unknown[] = ["CERT_HAS_EXPIRED", "CERT_NOT_YET_VALID"];

/** What is wrong with a certificate's dates, as the rest of a sentence about it. Nothing if it is valid at `nowMs`. */
export function dateProblem(validFrom: string, validTo: string, nowMs: number): string | undefined {
  const [fromMs, toMs] = [Date.parse(validFrom), Date.parse(validTo)];
  if (!(nowMs < fromMs || nowMs > toMs)) return undefined;
  const [from, to, now] = [fromMs, toMs, nowMs].map((ms) => new Date(ms).toISOString().replace(/\.\d+/, ""));
  const problem = nowMs > toMs ? "has expired" : "is not valid yet";
  return `${problem}: it is valid from ${from} to ${to}, and this machine's clock says ${now}`;
}

/** Names the first certificate of a chain that is out of date. */
function chainProblem(leaf: DetailedPeerCertificate, nowMs: number): string | undefined {
  const seen = new Set<object>();
  for (let each = leaf; each?.valid_to && !seen.has(each); each = each.issuerCertificate) {
    seen.add(each);
    const problem = dateProblem(each.valid_from, each.valid_to, nowMs);
    const name = quote(String(each.subject?.CN ?? each.subjectaltname ?? ""));
    if (problem) return `the ${each === leaf ? "certificate" : "authority"} ${name} ${problem}`;
  }
  return undefined;
}

/**
 * Opens a socket with `connect` of `node:tls`, over `tunnel` if there is one. Nothing that is written to it leaves unless
 * the server is trusted.
 */
export function trustedSocket(
  connect: (options: ConnectionOptions) => TLSSocket,
  url: string,
  { fingerprint, ca, anyName, cert, key }: Trust,
  protocols: Protocol[],
  tunnel?: Duplex,
): TLSSocket {
  const target = new URL(url);
  const host = hostOf(target);
  const socket = connect({
    host,
    port: portOf(target),
    socket: tunnel,
    servername: /^[\d.]+$|:/.test(host) ? undefined : host,
    ALPNProtocols: protocols,
    ca,
    cert,
    key,
    rejectUnauthorized: fingerprint === undefined,
    ...(anyName && { checkServerIdentity: () => undefined }),
  }).setNoDelay(true);
  if (fingerprint === undefined) {
    // Node's error has no dates, and the certificate cannot be read once the socket has emitted it.
    const destroy = socket.destroy.bind(socket);
    socket.destroy = (error?: NodeJS.ErrnoException) => {
      const problem = DATE_ERRORS.includes(error?.code) && chainProblem(socket.getPeerCertificate(true), Date.now());
      return destroy(problem ? new SetupError(problem) : error);
    };
    return socket;
  }
  // Node checks identities only under an authority, and a listener could not keep HTTP/2 from taking the socket over.
  const emit = socket.emit.bind(socket) as (event: string, ...args: unknown[]) => boolean;
  socket.emit = (event: string, ...args: unknown[]): boolean => {
    if (event !== "secureConnect") return emit(event, ...args);
    const shown = socket.getPeerCertificate().fingerprint256 as string | undefined;
    if (shown !== undefined && readFingerprint(shown) === fingerprint) return emit(event, ...args);
    socket.destroy(new SetupError("its certificate does not have the expected fingerprint, so the token was not sent"));
    return false;
  };
  return socket;
}
