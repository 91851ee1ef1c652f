import { Http2ServerRequest, Http2ServerResponse, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import { Changes } from "../../core/changes.ts";
import { FleetError } from "../../core/errors.ts";
import type { Handler } from "./api.ts";
import type { HttpRequest, HttpResponse, Receivers } from "./listener.ts";
import type { Authenticate, Principal } from "./principal.ts";
import { refuse } from "./refusal.ts";

/** Takes an HTTP/2 stream as it is, without the cost of a request and a response around it. */
export type StreamHandler = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, principal: Principal) => void;

export interface Handlers {
  request: Handler;
  /** By path. */
  streams?: ReadonlyMap<string, StreamHandler>;
}

type State = { name: "starting" | "stopping" } | { name: "open"; authenticate: Authenticate; handlers: Handlers };

/** The one door of a service: every request is authenticated here, before its body is read. */
export class Gate implements Receivers {
  private state: State = { name: "starting" };
  private inFlight = 0;
  private readonly endings = new Changes();

  constructor(private readonly role: string) {}

  open(authenticate: Authenticate, handlers: Handlers): void {
    this.state = { name: "open", authenticate, handlers };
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
    const admitted = this.admit(request.headers);
    if (admitted instanceof FleetError) return refuse(request, response, admitted);
    this.inFlight++;
    response.once("close", () => {
      this.inFlight--;
      this.endings.notify();
    });
    admitted.handlers.request(request, response, admitted.principal);
  }

  http2(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    const handler = this.state.name === "open" ? this.state.handlers.streams?.get(headers[":path"] ?? "") : undefined;
    const admitted = handler && this.admit(headers);
    if (handler && admitted && !(admitted instanceof FleetError)) handler(stream, headers, admitted.principal);
    else this.http1(new Http2ServerRequest(stream, headers, {}, []), new Http2ServerResponse(stream));
  }

  private admit(headers: { authorization?: string }): { principal: Principal; handlers: Handlers } | FleetError {
    const { state } = this;
    if (state.name !== "open") {
      return new FleetError("connection_error", `The ${this.role} is ${state.name}. Try again in a moment.`, {
        sent: false,
      });
    }
    try {
      return { principal: state.authenticate(headers.authorization), handlers: state.handlers };
    } catch (error) {
      if (error instanceof FleetError) return error;
      throw error;
    }
  }
}
