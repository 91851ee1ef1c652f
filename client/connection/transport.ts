// The Connect protocol with binary messages, spoken straight on HTTP requests. The stock transport spends several
// times as long on a call as the network does.
import type { OutgoingHttpHeaders } from "node:http";
import type { DescMessage, DescMethod, JsonValue, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { codeFromHttpStatus, endStreamFromJson, errorFromJson } from "@connectrpc/connect/protocol-connect";
import type { Clock } from "../../core/clock.ts";
import { END_OF_STREAM, FrameReader } from "../../core/frames.ts";
import { PIPELINE_PART_BYTES } from "../../core/pipeline.ts";
import { isTraced, pathOf, STREAM_TYPE, UNARY_TYPE } from "../../core/rpc.ts";
import { type Span, tracing } from "../../core/tracing.ts";
import { decode, encode, encodeFrame } from "../../core/wire.ts";
import type { Channel } from "./connector.ts";
import { type Exchange, hasType } from "./exchange.ts";
import type { Pipelines } from "./pipeline.ts";
import { ProxyAnswer } from "./proxy-answers.ts";
import { onAbort } from "./signals.ts";

export interface Load {
  /** Of the request. */
  readonly bytes: number;
  /** Whether any amount may come back, for any length of time. */
  readonly flows: boolean;
}

/** `InvokeMany` streams too, but it is a call like any other, and may be a stop. */
const flows = ({ methodKind, name }: DescMethod): boolean => methodKind !== "unary" && name !== "InvokeMany";

/** A larger message counts as bulk, and is written in pieces of this size so that its progress shows. */
export const BULK_BYTES = 16 * 1024;
const LARGEST_ANSWER_BYTES = 2 ** 30;

/** The methods that programs call at a high rate. While this many calls of them are open, further ones are pipelined. */
const PIPELINED = { methods: ["Invoke", "SendMessage"], overlap: 4 };

/** The client never reads them, and the first `Headers` of a process loads all of `fetch`. */
const NO_HEADERS = {} as { header: Headers; trailer: Headers };

/** What an answer that is not the expected one means. */
function refusalOf({ status }: Exchange, body: Buffer): ConnectError {
  const answer = new ProxyAnswer(status);
  const bare = new ConnectError(answer.message, codeFromHttpStatus(status), undefined, undefined, answer);
  try {
    const json = JSON.parse(body.toString()) as { code?: unknown };
    return typeof json.code === "string" ? errorFromJson(json as JsonValue, undefined, bare) : bare;
  } catch {
    return bare;
  }
}

interface Call {
  readonly exchange: Exchange;
  /** Says that a part of a large message has come or gone. */
  moved(this: void): void;
  /** The answer is over, so an abort has nothing left to cancel. */
  release(this: void): void;
}

/** Makes unary and server-streaming calls to one dispatcher. A subclass keeps the connections. */
export abstract class HttpChannel implements Channel, Transport {
  readonly transport = this;
  readonly headers: Record<string, string>;
  retired = false;
  private readonly prefix: string;
  private readonly unsent = new WeakSet<object>();
  private readonly moves = new WeakMap<AbortSignal, number>();
  private overlapping = 0;

  constructor(
    url: string,
    token: string,
    protected readonly clock: Clock,
  ) {
    this.prefix = new URL(url).pathname.replace(/\/$/, "");
    this.headers = { authorization: `Bearer ${token}` };
  }

  /** Whether a connection is open, as far as is known. */
  abstract readonly connected: boolean;
  /** Whether the dispatcher was heard recently enough to be given a call. */
  abstract readonly trusted: boolean;
  /** Asks for a sign of life, and resolves to whether one came. */
  abstract verify(): Promise<boolean>;
  abstract retire(): void;
  /** Cuts every connection. */
  abstract close(): void;
  /** If it rejects, nothing was sent. */
  protected abstract begin(path: string, headers: OutgoingHttpHeaders, load: Load): Exchange | Promise<Exchange>;
  /** Nothing if no connection is ready for small calls. */
  protected pipelinesTo?(path: string): Pipelines | undefined;

  provesUnsent(error: ConnectError): boolean {
    return this.unsent.has(error);
  }

  movedAtMs(signal: AbortSignal): number | undefined {
    return this.moves.get(signal);
  }

  readonly unary: Transport["unary"] = async (method, signal, _timeoutMs, headers: object | undefined, input) => {
    const request = encode(method.input, input);
    const counts = Number(PIPELINED.methods.includes(method.name));
    const pipelined = counts ? this.pipelined(method, signal, headers, request) : undefined;
    let body;
    this.overlapping += counts;
    try {
      body = (pipelined && (await pipelined)) ?? (await this.callAlone(method, signal, headers, request));
    } finally {
      this.overlapping -= counts;
    }
    try {
      return { stream: false, service: method.parent, method, ...NO_HEADERS, message: decode(method.output, body) };
    } catch (error) {
      // A proxy that speaks HTTP/1.0 to the dispatcher cannot tell an answer that was cut from a whole one.
      throw ConnectError.from(error, Code.Unavailable);
    }
  };

  readonly stream: Transport["stream"] = async (method, signal, _timeoutMs, headers: object | undefined, inputs) => {
    const input = (await inputs[Symbol.asyncIterator]().next()).value as MessageInitShape<typeof method.input>;
    const call = await this.send(method, signal, headers, encodeFrame(method.input, input));
    const message = this.messagesOf(call, method.output);
    return { stream: true, service: method.parent, method, ...NO_HEADERS, message };
  };

  /** For a stream that has closed without the answers that were wanted. */
  protected failureOf(exchange: Exchange, body: Buffer): ConnectError {
    return exchange.status > 200 ? refusalOf(exchange, body) : this.broken(exchange);
  }

  private pipelined(
    method: DescMethod,
    signal: AbortSignal | undefined,
    headers: object | undefined,
    request: Uint8Array,
  ): ReturnType<Pipelines["call"]> {
    if (request.length > PIPELINE_PART_BYTES || signal?.aborted) return undefined;
    // A trace and a repeat need headers of their own.
    if (headers !== this.headers || tracing.tracer || tracing.loading) return undefined;
    const pipelines = this.pipelinesTo?.(this.prefix + pathOf(method));
    // Answers come in bursts, after which a busy client has no open calls for a moment.
    const isBusy = this.overlapping >= PIPELINED.overlap || pipelines?.isOpen;
    return isBusy ? pipelines?.call(request, signal, () => this.noteMove(signal)) : undefined;
  }

  private async callAlone(
    method: DescMethod,
    signal: AbortSignal | undefined,
    headers: object | undefined,
    request: Uint8Array,
  ): Promise<Buffer> {
    const call = await this.send(method, signal, headers, request);
    const body = await this.bodyOf(call);
    if (!hasType(call.exchange, UNARY_TYPE)) throw refusalOf(call.exchange, body);
    return body;
  }

  private noteMove(signal: AbortSignal | undefined): void {
    if (signal) this.moves.set(signal, this.clock.monotonic());
  }

  private async send(
    method: DescMethod,
    signal: AbortSignal | undefined,
    headers: object | undefined,
    body: Uint8Array,
  ): Promise<Call> {
    if (tracing.loading) await tracing.loading;
    let span: Span | undefined = isTraced(method)
      ? tracing.tracer?.start(pathOf(method).slice(1), "client")
      : undefined;
    const all = {
      ...headers,
      "content-type": method.methodKind === "unary" ? UNARY_TYPE : STREAM_TYPE,
      "connect-protocol-version": "1",
      ...(span && { traceparent: span.traceparent }),
    };
    let exchange: Exchange;
    try {
      exchange = await this.begin(this.prefix + pathOf(method), all, { bytes: body.length, flows: flows(method) });
    } catch (cause) {
      span?.end("connection_error");
      const error = ConnectError.from(cause, Code.Unavailable);
      this.unsent.add(error);
      throw error;
    }
    const forget = onAbort(signal, () => exchange.cancel());
    const release = (): void => {
      forget();
      span?.end(exchange.status === 200 ? undefined : String(exchange.status || "connection_error"));
      span = undefined;
    };
    const call = { exchange, moved: () => this.noteMove(signal), release };
    exchange.response.on("close", release);
    this.write(call, body);
    return call;
  }

  private write(call: Call, rest: Uint8Array): void {
    const { request } = call.exchange;
    if (request.destroyed || request.writableEnded) return;
    if (rest.length <= BULK_BYTES) return void request.end(rest);
    call.exchange.bulky = true;
    request.write(rest.subarray(0, BULK_BYTES), (error) => {
      if (error) return;
      call.moved();
      this.write(call, rest.subarray(BULK_BYTES));
    });
  }

  private bodyOf({ exchange, moved }: Call): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let bytes = 0;
    return new Promise((resolve, reject) => {
      exchange.response.on("data", (chunk: Buffer) => {
        chunks.push(chunk);
        if (Math.max((bytes += chunk.length), exchange.announcedBytes) <= BULK_BYTES) return;
        exchange.bulky = true;
        moved();
      });
      exchange.response.on("close", () => {
        if (exchange.whole) resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks));
        else reject(this.failureOf(exchange, Buffer.concat(chunks)));
      });
    });
  }

  private async *messagesOf<Schema extends DescMessage>(
    { exchange, moved, release }: Call,
    schema: Schema,
  ): AsyncGenerator<MessageShape<Schema>> {
    const frames: [Uint8Array, number][] = [];
    const reader = new FrameReader(LARGEST_ANSWER_BYTES, (message, flags) => frames.push([message, flags]));
    let finished = false;
    try {
      for await (const chunk of exchange.response.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
        if (!hasType(exchange, STREAM_TYPE)) throw refusalOf(exchange, chunk);
        reader.push(chunk);
        exchange.bulky = reader.awaitedBytes > BULK_BYTES;
        if (exchange.bulky) moved();
        for (const [message, flags] of frames.splice(0)) {
          if (!(flags & END_OF_STREAM)) yield decode(schema, message);
          else {
            finished = true;
            const { error } = endStreamFromJson(message);
            if (error) throw error;
            return;
          }
        }
      }
      throw this.broken(exchange);
    } catch (error) {
      throw this.broken(exchange, error);
    } finally {
      release();
      exchange.response.resume();
      // A finished stream closes by itself. Servers take many resets for an attack.
      if (!finished) exchange.cancel();
    }
  }

  private broken(exchange: Exchange, thrown?: unknown): ConnectError {
    if (thrown instanceof ConnectError) return thrown;
    // A proxy that refuses a request may cut it off straight after its status.
    if (exchange.status > 200) return refusalOf(exchange, Buffer.alloc(0));
    const error = ConnectError.from(exchange.failure ?? thrown ?? new Error("the stream was cut"), Code.Unavailable);
    if (exchange.unsent) this.unsent.add(error);
    return error;
  }
}
