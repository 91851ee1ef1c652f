import { Agent, type ClientRequest, type OutgoingHttpHeaders, request } from "node:http";
import type { Socket } from "node:net";
import { PassThrough } from "node:stream";
import type { Clock } from "../../core/clock.ts";
import { Liveness, type Patience, type Watched } from "./liveness.ts";
import type { Exchange } from "./exchange.ts";
import { HttpChannel, type Load } from "./transport.ts";

/** Shorter than servers keep an idle connection, so that no call is sent into one that is closing. */
const IDLE_MS = 3000;

/** Keeps the HTTP/1.1 connections that `connect` makes, and uses them again. */
export class DiallingAgent extends Agent {
  constructor(private readonly connect: () => Promise<Socket>) {
    super({ keepAlive: true, timeout: IDLE_MS });
  }

  override createConnection(_options: unknown, onDone?: (error: Error | null, socket: Socket) => void): undefined {
    this.connect().then(
      (socket) => onDone?.(null, socket),
      (error: Error) => onDone?.(error, undefined as never),
    );
  }
}

export interface Http1Route {
  connect(this: void): Promise<Socket>;
  /** For a connection that ended with no answer. TLS 1.3 refuses a client's certificate only after the handshake. */
  explain(this: void, error: Error): Error;
}

class Http1Exchange implements Exchange {
  readonly response = new PassThrough().on("error", () => {});
  status = 0;
  contentType = "";
  announcedBytes = 0;
  whole = false;
  failure: unknown;
  unsent = true;
  /** It has a connection to itself, so this changes nothing. */
  bulky = false;

  constructor(
    readonly request: ClientRequest,
    onBytes: (count: number) => void,
    explain: Http1Route["explain"],
  ) {
    request.on("socket", () => (this.unsent = false));
    request.on("error", (error) => this.fail(this.unsent || this.status > 0 ? error : explain(error)));
    request.on("response", (answer) => {
      this.status = answer.statusCode!;
      this.contentType = answer.headers["content-type"] ?? "";
      this.announcedBytes = Number(answer.headers["content-length"] ?? 0);
      onBytes(1);
      answer.on("data", (chunk: Buffer) => onBytes(chunk.length)).on("end", () => (this.whole = true));
      answer.on("error", (error) => this.fail(error)).pipe(this.response);
    });
  }

  cancel(): void {
    this.fail(new Error("the call was aborted"));
  }

  fail(error: Error): void {
    if (this.whole && this.status !== 200) return;
    this.failure ??= error;
    this.whole = false;
    this.request.destroy();
    this.response.destroy(error);
  }
}

/** Calls over HTTP/1.1, for a proxy that speaks nothing else. Each open call has a connection of its own. */
export class Http1Channel extends HttpChannel implements Watched {
  bytesRead = 0;
  private readonly agent: DiallingAgent;
  private readonly liveness: Liveness;
  private readonly open = new Set<Http1Exchange>();
  private readonly target: URL;
  private closed = false;

  /** `first` is a connection that has just been made. */
  constructor(
    url: string,
    token: string,
    clock: Clock,
    readonly patience: Patience,
    private first: Socket | undefined,
    private readonly route: Http1Route,
  ) {
    super(url, token, clock);
    this.target = new URL(url);
    this.liveness = new Liveness(clock, this);
    first?.unref();
    this.agent = new DiallingAgent(() => {
      const { first: socket } = this;
      this.first = undefined;
      if (socket?.writable && this.liveness.trusted) return Promise.resolve(socket.ref());
      socket?.destroy();
      return route.connect();
    });
  }

  get connected(): boolean {
    return !this.closed && (this.open.size > 0 || this.liveness.trusted);
  }

  get trusted(): boolean {
    return this.liveness.trusted;
  }

  verify(): Promise<boolean> {
    return this.liveness.verify();
  }

  retire(): void {
    this.retired = true;
    if (this.open.size === 0) this.close();
  }

  close(): void {
    this.onDead(new Error("the client is closed"));
  }

  /** HTTP/1.1 has no ping, so this asks for a page. Any answer will do. */
  probe(): Promise<unknown> {
    const path = `${this.target.pathname.replace(/\/$/, "")}/healthz`;
    const asking = this.request("GET", path, {});
    asking.on("response", (answer) => {
      this.bytesRead++;
      answer.on("error", () => {}).resume();
    });
    return new Promise((resolve) => asking.on("error", resolve).on("close", resolve).end());
  }

  onDead(error: Error): void {
    this.retired = this.closed = true;
    this.liveness.rest();
    for (const exchange of this.open) exchange.fail(error);
    this.first?.destroy();
    this.agent.destroy();
  }

  protected begin(path: string, headers: OutgoingHttpHeaders, { bytes }: Load): Exchange {
    if (this.closed) throw new Error("the connection was given up");
    const onBytes = (count: number): void => void (this.bytesRead += count);
    const exchange = new Http1Exchange(
      this.request("POST", path, { ...headers, "content-length": bytes }),
      onBytes,
      this.route.explain,
    );
    this.open.add(exchange);
    this.liveness.expect();
    exchange.response.once("close", () => {
      this.open.delete(exchange);
      if (this.open.size > 0) return void this.liveness.listen();
      this.liveness.rest();
      if (this.retired) this.close();
    });
    return exchange;
  }

  private request(method: string, path: string, headers: OutgoingHttpHeaders): ClientRequest {
    return request({ agent: this.agent, method, path, headers: { ...headers, host: this.target.host } });
  }
}
