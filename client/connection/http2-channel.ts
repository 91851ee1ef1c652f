import { once } from "node:events";
import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  constants,
  type OutgoingHttpHeaders,
} from "node:http2";
import type { Socket } from "node:net";
import type { Allowance } from "../../core/allowance.ts";
import type { Clock } from "../../core/clock.ts";
import { PIPELINE_TYPE } from "../../core/pipeline.ts";
import { resetAllowance } from "../../core/resets.ts";
import { closeAfterSession } from "./dial.ts";
import type { Exchange } from "./exchange.ts";
import { Liveness, type Patience, PATIENT, type Watched } from "./liveness.ts";
import { Pipelines } from "./pipeline.ts";
import { BULK_BYTES, HttpChannel, type Load } from "./transport.ts";

/** Room for the largest result, and for a report on thousands of devices to arrive in few round trips. */
const SESSION = { maxSessionMemory: 128, settings: { initialWindowSize: 2 ** 20, enablePush: false } };
const CONNECTION_WINDOW_BYTES = 2 ** 23;
/** A request of this size is sent in one go, so nothing of it is left over if it is refused. */
const WINDOW_BYTES = 65_535;
/** Up to this many connections are opened to get past large messages, and are kept while idle. */
const MOST_FOR_OVERTAKING = 4;

class Http2Exchange implements Exchange {
  readonly request: ClientHttp2Stream;
  status = 0;
  contentType = "";
  announcedBytes = 0;
  failure: unknown;
  private isBulky = false;

  constructor(
    readonly response: ClientHttp2Stream,
    private readonly connection: Http2Connection,
  ) {
    this.request = response;
    response.on("response", (headers) => {
      this.status = headers[":status"]!;
      this.contentType = headers["content-type"] ?? "";
      this.announcedBytes = Number(headers["content-length"] ?? 0);
    });
    response.on("error", (error: Error) => (this.failure ??= error));
  }

  get whole(): boolean {
    const isCut = this.response.rstCode !== constants.NGHTTP2_NO_ERROR || this.connection.cutShort;
    return this.failure === undefined && !isCut && this.status > 0;
  }

  get unsent(): boolean {
    return this.response.rstCode === constants.NGHTTP2_REFUSED_STREAM;
  }

  get bulky(): boolean {
    return this.isBulky;
  }

  set bulky(bulky: boolean) {
    const now = bulky && !this.response.destroyed;
    this.connection.bulkyCalls += Number(now) - Number(this.isBulky);
    this.isBulky = now;
  }

  cancel(): void {
    const { response: stream } = this;
    this.failure ??= new Error("the call was aborted");
    if (!stream.closed) this.connection.resets.take();
    stream.close(constants.NGHTTP2_CANCEL);
    // A server that is frozen never confirms the close.
    stream.destroy();
  }
}

/** One connection, which keeps the process alive only while it has calls. */
export class Http2Connection implements Watched {
  readonly liveness: Liveness;
  readonly resets: Allowance;
  /** By path. */
  readonly pipelines = new Map<string, Pipelines>();
  /** Its calls with a large message on the way, and its streams that may bring one at any time. */
  bulkyCalls = 0;
  private flows = 0;
  /** Whether it is closed as soon as it has no calls. */
  spare = false;
  /** Whether this side has given it up with calls still open. */
  cutShort = false;
  private calls = 0;
  private retired = false;

  /** Rejects unless the server answers in HTTP/2. */
  static async open(
    url: string,
    socket: Socket,
    clock: Clock,
    patience: Patience,
    signal: AbortSignal,
  ): Promise<Http2Connection> {
    const session = connect(new URL(url).origin, { ...SESSION, createConnection: () => socket });
    const fail = (): void => void session.emit("error", new Error("the connection closed"));
    session.on("error", () => {}).once("close", fail);
    try {
      await once(session, "remoteSettings", { signal });
      session.off("close", fail).setLocalWindowSize(CONNECTION_WINDOW_BYTES);
      session.unref();
      return new Http2Connection(session, socket, clock, patience);
    } catch (error) {
      session.destroy();
      closeAfterSession(socket);
      throw signal.aborted ? (signal.reason as Error) : error;
    }
  }

  private constructor(
    private readonly session: ClientHttp2Session,
    private readonly socket: Socket,
    clock: Clock,
    private readonly usualPatience: Patience,
  ) {
    this.liveness = new Liveness(clock, this);
    this.resets = resetAllowance(clock);
  }

  get bytesRead(): number {
    return this.socket.bytesRead;
  }

  /** A ping waits behind a large request. */
  get patience(): Patience {
    return this.bulkyCalls > 0 ? PATIENT : this.usualPatience;
  }

  /** What a small call on it might have to wait behind. */
  get load(): number {
    return this.bulkyCalls + this.flows;
  }

  get gone(): boolean {
    return this.session.destroyed;
  }

  get usable(): boolean {
    return !this.retired && !this.session.closed && !this.session.destroyed;
  }

  /** Past the server's limit a call would wait for another to end, and every call must be free to abort. */
  get hasRoom(): boolean {
    return this.usable && this.calls < Math.min(this.mostStreams, Math.floor(this.resets.left));
  }

  private get mostStreams(): number {
    return Math.max(1, this.session.remoteSettings.maxConcurrentStreams ?? Infinity);
  }

  begin(path: string, headers: OutgoingHttpHeaders, { bytes, flows }: Load): Exchange {
    const stream = this.session.request({ ...headers, ":method": "POST", ":path": path });
    const exchange = new Http2Exchange(stream, this);
    if (this.calls++ === 0) this.session.ref();
    this.flows += Number(flows);
    this.liveness.expect();
    stream.once("close", () => {
      exchange.bulky = false;
      this.flows -= Number(flows);
      // Node counts the unsent part of a stream against its connection for ever, until that takes no more streams.
      const leftOver = bytes > WINDOW_BYTES && !(exchange.whole && exchange.status === 200);
      if (leftOver || stream.rstCode === constants.NGHTTP2_ENHANCE_YOUR_CALM) this.retired = true;
      if (--this.calls > 0) return void this.liveness.listen();
      this.liveness.rest();
      if (this.usable && !this.spare) this.session.unref();
      else this.close();
    });
    return exchange;
  }

  probe(): Promise<unknown> {
    return new Promise((resolve) => (this.gone ? resolve(undefined) : this.session.ping(resolve)));
  }

  onDead(error: Error): void {
    this.close(error);
  }

  retire(): void {
    this.retired = true;
    if (this.calls === 0) this.close();
  }

  close(error?: Error): void {
    this.cutShort ||= this.calls > 0;
    this.liveness.rest();
    this.session.destroy(error);
    closeAfterSession(this.socket);
  }
}

/** The HTTP/2 connections to one dispatcher: one for small calls, and more for streams, for large messages, and when those are full. */
export class Http2Channel extends HttpChannel {
  private connections: Http2Connection[];
  private adding: Promise<void> | undefined;
  private hasSmallCalls = false;
  private closed = false;

  constructor(
    url: string,
    token: string,
    clock: Clock,
    first: Http2Connection,
    private readonly connect: () => Promise<Http2Connection>,
  ) {
    super(url, token, clock);
    this.connections = [first];
  }

  get connected(): boolean {
    return this.connections.some(({ gone }) => !gone);
  }

  get trusted(): boolean {
    return this.connections.some(({ usable, liveness }) => usable && liveness.trusted);
  }

  async verify(): Promise<boolean> {
    return (await this.connections.find(({ usable }) => usable)?.liveness.verify()) ?? false;
  }

  retire(): void {
    this.retired = true;
    for (const connection of this.connections) connection.retire();
  }

  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection.close(new Error("the client is closed"));
  }

  protected async begin(path: string, headers: OutgoingHttpHeaders, load: Load): Promise<Exchange> {
    const isHeavy = load.flows || load.bytes > BULK_BYTES;
    this.hasSmallCalls ||= !isHeavy;
    for (let mayAdd = true; ;) {
      if (this.closed || this.retired) throw new Error("the connection was given up");
      const connection = this.choose(isHeavy, mayAdd);
      if (!connection) {
        await (this.adding ??= this.add().finally(() => (this.adding = undefined))).catch((error: unknown) => {
          // A busy connection is better than none.
          mayAdd = false;
          if (!this.connections.some(({ hasRoom }) => hasRoom)) throw error;
        });
      } else if (connection.liveness.trusted) return connection.begin(path, headers, load);
      else if (!(await connection.liveness.verify())) connection.retire();
    }
  }

  protected override pipelinesTo(path: string): Pipelines | undefined {
    const connection = this.connections.find(({ hasRoom, load }) => hasRoom && load === 0);
    if (this.retired || !connection?.liveness.trusted) return undefined;
    const known = connection.pipelines.get(path);
    if (known) return known;
    const pipelines = new Pipelines({
      clock: this.clock,
      open: () =>
        connection.begin(path, { ...this.headers, "content-type": PIPELINE_TYPE }, { bytes: 0, flows: false }),
      expect: () => connection.liveness.expect(),
      failureOf: (exchange, refusal) => this.failureOf(exchange, refusal),
    });
    connection.pipelines.set(path, pipelines);
    return pipelines;
  }

  /** Streams and large requests share a connection, and leave one clear for small calls. Nothing means to open another. */
  private choose(isHeavy: boolean, mayAdd: boolean): Http2Connection | undefined {
    const fitting = this.connections.find(({ hasRoom, load }) => hasRoom && load > 0 === isHeavy);
    if (fitting) return fitting;
    const roomy = this.connections.filter(({ hasRoom }) => hasRoom);
    if (isHeavy && (roomy.length > 1 || !this.hasSmallCalls)) return roomy.at(-1);
    if (mayAdd && roomy.length < MOST_FOR_OVERTAKING) return undefined;
    return roomy.sort((one, other) => one.load - other.load)[0];
  }

  private async add(): Promise<void> {
    const connection = await this.connect();
    if (this.closed || this.retired) return connection.close();
    this.connections = this.connections.filter(({ gone }) => !gone);
    connection.spare = this.connections.push(connection) > MOST_FOR_OVERTAKING;
  }
}
