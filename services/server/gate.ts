import type { IncomingMessage } from "node:http";
import { Http2ServerRequest, Http2ServerResponse, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import type { Duplex } from "node:stream";
import { Changes } from "../../core/changes.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { HttpRequest, HttpResponse, Receivers } from "./listener.ts";
import type { Authenticate, Principal } from "./principal.ts";
import { refuse } from "./refusal.ts";
import { authorizationOf, refuseUpgrade, type Upgrade } from "./upgrades.ts";

/** What a service does with the requests for one path. */
export interface Endpoint {
  request(request: HttpRequest, response: HttpResponse, principal: Principal): void;
  /** Takes an HTTP/2 stream as it is, without the cost of a request and a response. False leaves it to `request`. */
  stream?(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, principal: Principal): boolean;
  upgrade?(upgrade: Upgrade, principal: Principal): void;
  /** A stopping service does not wait for these to end by themselves. */
  lasting?: boolean;
}

interface Admitted {
  readonly endpoint: Endpoint;
  readonly principal: Principal;
}

type State =
  | { name: "starting" | "stopping" }
  | { name: "open"; authenticate: Authenticate; endpoints: ReadonlyMap<string, Endpoint> };

/** The one door of a service: every request is authenticated here, before its body is read. */
export class Gate implements Receivers {
  private state: State = { name: "starting" };
  private inFlight = 0;
  private readonly endings = new Changes();

  constructor(private readonly role: string) {}

  open(authenticate: Authenticate, endpoints: ReadonlyMap<string, Endpoint>): void {
    this.state = { name: "open", authenticate, endpoints };
  }

  /** Refuses new requests. */
  shut(): void {
    this.state = { name: "stopping" };
  }

  /** Resolves once the requests that were let in have been answered, or `signal` aborts. */
  emptied(signal: AbortSignal): Promise<void> {
    return this.endings.until(() => this.inFlight === 0, signal);
  }

  http1(request: HttpRequest, response: HttpResponse): void {
    const admitted = this.admit(request.url, request.headers.authorization);
    if (admitted instanceof FleetError) return refuse(request, response, admitted);
    this.follow(response, admitted);
    admitted.endpoint.request(request, response, admitted.principal);
  }

  http2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    const admitted = this.admit(headers[":path"], headers.authorization);
    if (!(admitted instanceof FleetError)) {
      this.follow(stream, admitted);
      if (admitted.endpoint.stream?.(stream, headers, admitted.principal)) return;
    }
    const [request, response] = [new Http2ServerRequest(stream, headers, {}, []), new Http2ServerResponse(stream)];
    if (admitted instanceof FleetError) refuse(request, response, admitted);
    else admitted.endpoint.request(request, response, admitted.principal);
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const upgrade = { request, socket, head };
    const admitted = this.admit(request.url, authorizationOf(request));
    if (admitted instanceof FleetError) refuseUpgrade(upgrade, admitted);
    else if (admitted.endpoint.upgrade) admitted.endpoint.upgrade(upgrade, admitted.principal);
    else refuseUpgrade(upgrade, new FleetError("not_found", "This path takes no WebSocket."));
  }

  private follow(exchange: { once(event: "close", listener: () => void): unknown }, { endpoint }: Admitted): void {
    if (endpoint.lasting) return;
    this.inFlight++;
    exchange.once("close", this.ended);
  }

  private readonly ended = (): void => {
    this.inFlight--;
    this.endings.notify();
  };

  private admit(url = "", authorization: string | undefined): Admitted | FleetError {
    const { state, role } = this;
    if (state.name !== "open") {
      return new FleetError("connection_error", `The ${role} is ${state.name}. Try again in a moment.`, {
        sent: false,
      });
    }
    try {
      const principal = state.authenticate(authorization);
      const endpoint = state.endpoints.get(url) ?? state.endpoints.get(url.split("?", 1)[0]!);
      return endpoint ? { principal, endpoint } : new FleetError("not_found", `The ${role} has no ${quote(url)}.`);
    } catch (error) {
      if (error instanceof FleetError) return error;
      throw error;
    }
  }
}
