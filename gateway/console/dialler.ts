import { type ClientRequest, type OutgoingHttpHeaders, request } from "node:http";
import type { Socket } from "node:net";
import { dial } from "../../client/connection/dial.ts";
import { DiallingAgent } from "../../client/connection/http1-channel.ts";
import type { Trust } from "../../core/trust.ts";

const CONNECT_MS = 3000;

/** Opens HTTP/1.1 requests to whichever dispatcher takes a connection. */
export class Dialler {
  private readonly agent = new DiallingAgent(() => this.connect(this.turn++, 0));
  private turn = 0;

  constructor(
    private readonly urls: readonly string[],
    private readonly tls: Trust,
  ) {}

  request(method: string | undefined, path: string | undefined, headers: OutgoingHttpHeaders): ClientRequest {
    return request({ agent: this.agent, method, path, headers, host: new URL(this.urls[0]!).hostname });
  }

  destroy(): void {
    this.agent.destroy();
  }

  private connect(first: number, tried: number): Promise<Socket> {
    const url = this.urls[(first + tried) % this.urls.length]!;
    return dial(url, { tls: this.tls }, ["http/1.1"], AbortSignal.timeout(CONNECT_MS)).catch((error: Error) =>
      tried + 1 < this.urls.length ? this.connect(first, tried + 1) : Promise.reject(error),
    );
  }
}
