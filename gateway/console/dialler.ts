import { once } from "node:events";
import { Agent, type ClientRequest, type OutgoingHttpHeaders, request } from "node:http";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { type Trust, trustedSocket } from "../../core/trust.ts";

const CONNECT_MS = 3000;
/** Shorter than a dispatcher keeps an idle connection, so that no call is sent into one that is closing. */
const IDLE_MS = 3000;

async function connected(url: string, tls: Trust): Promise<Socket> {
  const { protocol, hostname, port } = new URL(url);
  const isSecure = protocol === "https:";
  const socket = isSecure
    ? trustedSocket(connectTls, url, tls, "http/1.1")
    : connect({ host: hostname.replace(/[[\]]/g, ""), port: Number(port || 80), noDelay: true });
  await once(socket, isSecure ? "secureConnect" : "connect", { signal: AbortSignal.timeout(CONNECT_MS) }).catch(
    (error: unknown) => {
      socket.destroy();
      throw error;
    },
  );
  return socket;
}

/** Opens HTTP/1.1 requests to whichever dispatcher takes a connection. */
export class Dialler extends Agent {
  private turn = 0;

  constructor(
    private readonly urls: readonly string[],
    private readonly tls: Trust,
  ) {
    super({ keepAlive: true, timeout: IDLE_MS });
  }

  request(method: string | undefined, path: string | undefined, headers: OutgoingHttpHeaders): ClientRequest {
    return request({ agent: this, method, path, headers, host: new URL(this.urls[0]!).hostname });
  }

  override createConnection(_options: unknown, onDone?: (error: Error | null, socket: Socket) => void): undefined {
    const first = this.turn++;
    const attempt = (tried: number): Promise<Socket> =>
      connected(this.urls[(first + tried) % this.urls.length]!, this.tls).catch((error: Error) =>
        tried + 1 < this.urls.length ? attempt(tried + 1) : Promise.reject(error),
      );
    attempt(0).then(
      (socket) => onDone?.(null, socket),
      (error: Error) => onDone?.(error, undefined as never),
    );
  }
}
