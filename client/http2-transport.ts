// The Connect protocol with binary messages, spoken straight on HTTP/2 streams. The stock transport spends several
// times as long on a call as the network does.
import { type ClientHttp2Stream, constants, type OutgoingHttpHeaders } from "node:http2";
import type { DescMessage, DescMethod, JsonValue, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { codeFromHttpStatus, endStreamFromJson, errorFromJson } from "@connectrpc/connect/protocol-connect";
import { END_OF_STREAM, FrameReader } from "../core/frames.ts";
import { isTraced, pathOf, STREAM_TYPE, UNARY_TYPE } from "../core/rpc.ts";
import { decode, encode, encodeFrame } from "../core/wire.ts";
import { onAbort } from "./signals.ts";
import { type Span, tracing } from "../core/tracing.ts";

export interface Sessions {
  request(method: string, path: string, headers: OutgoingHttpHeaders, options: object): Promise<ClientHttp2Stream>;
  notifyResponseByteRead(stream: ClientHttp2Stream): void;
  /** Makes later calls use a new connection. */
  retire(): void;
}

/** A request of this size is sent in one go, so nothing of it is left over if it is refused. */
const WINDOW_BYTES = 65_535;
const LARGEST_ANSWER_BYTES = 2 ** 30;

/** The client never reads them, and the first `Headers` of a process loads all of `fetch`. */
const NO_HEADERS = {} as { header: Headers; trailer: Headers };

/** One request and the bytes of its answer. */
class Exchange {
  /** Whether an answer has shown that all of the request was read. */
  succeeded = false;
  private status = 0;
  private contentType = "";
  private failure: unknown;

  constructor(
    readonly stream: ClientHttp2Stream,
    signal: AbortSignal | undefined,
    private span: Span | undefined,
  ) {
    const forget = onAbort(signal, () => this.cancel());
    stream.on("response", (headers) => {
      this.status = headers[":status"]!;
      this.contentType = headers["content-type"] ?? "";
      this.succeeded = this.is(UNARY_TYPE);
    });
    stream.on("error", (error: Error) => (this.failure ??= error)).on("close", forget);
    if (span) stream.on("close", () => this.endSpan());
  }

  endSpan(): void {
    this.span?.end(this.status === 200 ? undefined : String(this.status || "connection_error"));
    this.span = undefined;
  }

  get answered(): boolean {
    return this.status > 0;
  }

  is(contentType: string): boolean {
    return this.status === 200 && this.contentType === contentType;
  }

  /** The whole body. A stream that is cut also ends, so only its close tells whether the body is complete. */
  body(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    return new Promise((resolve, reject) => {
      this.stream.on("data", (chunk: Buffer) => chunks.push(chunk));
      this.stream.on("close", () => {
        const whole = this.failure === undefined && this.stream.rstCode === constants.NGHTTP2_NO_ERROR && this.answered;
        if (whole) resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks));
        else reject(this.broken());
      });
    });
  }

  /** What an answer that is not the expected one means. */
  refusal(body: Buffer): ConnectError {
    const bare = new ConnectError(`HTTP ${this.status}`, codeFromHttpStatus(this.status));
    try {
      return errorFromJson(JSON.parse(body.toString()) as JsonValue, undefined, bare);
    } catch {
      return bare;
    }
  }

  broken(cause = this.failure): ConnectError {
    return ConnectError.from(cause ?? new Error("the stream was cut"), Code.Unavailable);
  }

  cancel(): void {
    this.failure ??= new ConnectError("the call was aborted", Code.Canceled);
    this.stream.close(constants.NGHTTP2_CANCEL);
    // A server that is frozen never confirms the close.
    this.stream.destroy();
  }
}

async function* messagesOf<Schema extends DescMessage>(
  exchange: Exchange,
  schema: Schema,
  onRead: () => void,
): AsyncGenerator<MessageShape<Schema>> {
  const frames: [Uint8Array, number][] = [];
  const reader = new FrameReader(LARGEST_ANSWER_BYTES, (message, flags) => frames.push([message, flags]));
  try {
    for await (const chunk of exchange.stream.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      if (!exchange.is(STREAM_TYPE)) throw exchange.refusal(chunk);
      onRead();
      reader.push(chunk);
      for (const [message, flags] of frames.splice(0)) {
        if (!(flags & END_OF_STREAM)) yield decode(schema, message);
        else {
          const { error } = endStreamFromJson(message);
          if (error) throw error;
          exchange.succeeded = true;
          return;
        }
      }
    }
    throw exchange.answered && !exchange.is(STREAM_TYPE) ? exchange.refusal(Buffer.alloc(0)) : exchange.broken();
  } catch (error) {
    throw exchange.broken(error);
  } finally {
    exchange.endSpan();
    exchange.stream.resume();
    if (!exchange.stream.closed) exchange.stream.close(constants.NGHTTP2_CANCEL);
  }
}

/** Makes unary and server-streaming calls. */
export function createHttp2Transport(url: string, sessions: Sessions): Transport {
  const prefix = new URL(url).pathname.replace(/\/$/, "");
  const open = async (
    method: DescMethod,
    signal: AbortSignal | undefined,
    headers: object | undefined,
    body: Uint8Array,
  ): Promise<Exchange> => {
    const contentType = method.methodKind === "unary" ? UNARY_TYPE : STREAM_TYPE;
    if (tracing.loading) await tracing.loading;
    const span = isTraced(method) ? tracing.tracer?.start(pathOf(method).slice(1), "client") : undefined;
    const all = {
      ...headers,
      "content-type": contentType,
      "connect-protocol-version": "1",
      traceparent: span?.traceparent,
    };
    const stream = await sessions.request("POST", prefix + pathOf(method), all, {}).catch((error: unknown) => {
      span?.end("connection_error");
      throw ConnectError.from(error, Code.Unavailable);
    });
    const exchange = new Exchange(stream, signal, span);
    // Node counts the unsent part of a stream against its connection for ever, until that takes no more streams.
    stream.once("close", () => {
      const leftOver = body.length > WINDOW_BYTES && !exchange.succeeded;
      if (leftOver || stream.rstCode === constants.NGHTTP2_ENHANCE_YOUR_CALM) sessions.retire();
    });
    if (!stream.destroyed) stream.end(body);
    return exchange;
  };
  return {
    async unary(method, signal, _timeoutMs, headers: object | undefined, input) {
      const exchange = await open(method, signal, headers, encode(method.input, input));
      const body = await exchange.body();
      if (!exchange.is(UNARY_TYPE)) throw exchange.refusal(body);
      const message = decode(method.output, body);
      return { stream: false, service: method.parent, method, ...NO_HEADERS, message };
    },
    async stream(method, signal, _timeoutMs, headers: object | undefined, inputs) {
      const input = (await inputs[Symbol.asyncIterator]().next()).value as MessageInitShape<typeof method.input>;
      const exchange = await open(method, signal, headers, encodeFrame(method.input, input));
      const message = messagesOf(exchange, method.output, () => sessions.notifyResponseByteRead(exchange.stream));
      return { stream: true, service: method.parent, method, ...NO_HEADERS, message };
    },
  };
}
