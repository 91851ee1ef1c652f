import type { ConnectionOptions, TLSSocket } from "node:tls";
import { readFingerprint } from "./access/secrets.ts";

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

/** Opens a socket with `connect` of `node:tls`. Nothing that is written to it leaves unless the server is trusted. */
export function trustedSocket(
  connect: (options: ConnectionOptions) => TLSSocket,
  url: string,
  { fingerprint, ca, anyName, cert, key }: Trust,
  protocol: "h2" | "http/1.1",
): TLSSocket {
  const { hostname, port } = new URL(url);
  const host = hostname.replace(/[[\]]/g, "");
  const socket = connect({
    host,
    port: Number(port || 443),
    servername: /^[\d.]+$|:/.test(host) ? undefined : host,
    ALPNProtocols: [protocol],
    ca,
    cert,
    key,
    rejectUnauthorized: fingerprint === undefined,
    ...(anyName && { checkServerIdentity: () => undefined }),
  }).setNoDelay(true);
  if (fingerprint === undefined) return socket;
  // Node checks identities only under an authority, and a listener could not keep HTTP/2 from taking the socket over.
  const emit = socket.emit.bind(socket) as (event: string, ...args: unknown[]) => boolean;
  socket.emit = (event: string, ...args: unknown[]): boolean => {
    if (event !== "secureConnect") return emit(event, ...args);
    const shown = socket.getPeerCertificate().fingerprint256 as string | undefined;
    if (shown !== undefined && readFingerprint(shown) === fingerprint) return emit(event, ...args);
    socket.destroy(new Error("its certificate does not have the expected fingerprint, so the token was not sent"));
    return false;
  };
  return socket;
}
