import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { hostOf, portOf } from "../../core/addresses.ts";
import { SetupError } from "../../core/errors.ts";
import { type Protocol, trustedSocket } from "../../core/trust.ts";
import type { Endpoint } from "../endpoint/endpoint.ts";
import { openTunnel, proxyFor } from "../endpoint/forward-proxy.ts";

const LINGER_MS = 1000;

export type Route = Pick<Endpoint, "tls" | "direct">;

/**
 * Connects to a URL's server, through a forward proxy if there is one, and checks its certificate. `protocols` are
 * offered over TLS. `signal` gives the attempt up, and does nothing afterwards.
 */
export async function dial(
  url: string,
  { tls = {}, direct }: Route,
  protocols: Protocol[],
  signal: AbortSignal,
): Promise<Socket> {
  const target = new URL(url);
  const proxy = direct ? undefined : proxyFor(url);
  const tunnel = proxy && (await openTunnel(proxy, url, signal));
  const isSecure = target.protocol === "https:";
  if (tunnel && !isSecure) return tunnel;
  let socket: Socket | undefined;
  try {
    socket = isSecure
      ? trustedSocket(connectTls, url, tls, protocols, tunnel)
      : connect({ host: hostOf(target), port: portOf(target), noDelay: true });
    await once(socket.on("error", ignore), isSecure ? "secureConnect" : "connect", { signal });
    return socket;
  } catch (error) {
    socket?.destroy();
    tunnel?.destroy();
    if ((error as { code?: unknown }).code === "ERR_SSL_WRONG_VERSION_NUMBER")
      throw new SetupError("it does not speak TLS: check the port, or whether the URL should start with http://");
    throw signal.aborted ? (signal.reason as Error) : error;
  }
}

/** Whoever uses the socket hears of its errors. This is for the moments when nobody does. */
function ignore(): void {}

/** Whether a socket's server has ruled HTTP/2 out. Over cleartext, only trying can tell. */
export const refusesHttp2 = (socket: Socket): boolean => "alpnProtocol" in socket && socket.alpnProtocol === "http/1.1";

/** Whether the server answered, but not in HTTP/2. */
export function isOtherProtocol(error: unknown): boolean {
  const { code } = error as { code?: unknown };
  return code === "ERR_HTTP2_ERROR" || code === "ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL";
}

/**
 * For the socket of an HTTP/2 session that has been destroyed. Node closes it once its last bytes are written, which
 * on a dead link is never. It is left alone until then, since the session may be in the middle of reading it.
 */
export function closeAfterSession(socket: Socket): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once("close", () => clearTimeout(timer));
}
