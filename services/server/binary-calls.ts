// The calls of our own client, and of any other that speaks binary Connect, answered directly: all of them over HTTP/2, and
// the unary ones over HTTP/1.1. The stock server, which takes all the rest, spends several times as long on a call as the network does.
import { once } from "node:events";
import { ServerResponse } from "node:http";
import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { ConnectError } from "@connectrpc/connect";
import { codeToHttpStatus, errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import { FleetError, messageOf } from "../../core/errors.ts";
import { PREFIX_BYTES } from "../../core/frames.ts";
import { readRepeatHeader, REPEAT_HEADER, STREAM_TYPE, UNARY_TYPE } from "../../core/rpc.ts";
import { decode, encode, encodeFrame } from "../../core/wire.ts";
import type { Asked, Route, Serving } from "./api.ts";
import type { Endpoint } from "./gate.ts";
import type { Principal } from "../access/principal.ts";
import { closeOnceAnswered, endOfStream } from "./refusal.ts";
import { readTraceparent } from "../../core/tracing.ts";

/** Whether a request is one of these, and asks for nothing that only the stock server does. */
export function isPlainBinary(headers: IncomingHttpHeaders, contentType: string, method = headers[":method"]): boolean {
  const extra = headers["connect-timeout-ms"] ?? headers["content-encoding"] ?? headers["connect-content-encoding"];
  return headers["content-type"] === contentType && method === "POST" && extra === undefined;
}

/** A signal is made only for the handlers that ask for one. */
class AskedOn implements Asked {
  private controller: AbortController | undefined;

  traceparent: string;
  readonly repeatAfterMs: number | undefined;

  constructor(
    private readonly exchange: ServerHttp2Stream | ServerResponse,
    readonly principal: Principal,
    headers: IncomingHttpHeaders,
  ) {
    this.traceparent = readTraceparent(headers.traceparent);
    this.repeatAfterMs = readRepeatHeader(headers[REPEAT_HEADER]);
  }

  get signal(): AbortSignal {
    if (this.controller) return this.controller.signal;
    const { exchange } = this;
    const controller = (this.controller = new AbortController());
    const wasLeft = (): boolean =>
      exchange instanceof ServerResponse ? !exchange.writableEnded : exchange.rstCode !== 0;
    if (exchange.destroyed) controller.abort("left");
    else exchange.once("close", () => wasLeft() && controller.abort("left"));
    return controller.signal;
  }
}

/** Never settles for a request that is cut: half of one can be a valid message that has lost its `where`. */
export function readBody(stream: ServerHttp2Stream, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    stream.on("data", (chunk: Buffer) => {
      if ((bytes += chunk.length) <= maxBytes) return void chunks.push(chunk);
      chunks.length = 0;
      closeOnceAnswered(stream.pause());
      reject(new FleetError("limit_exceeded", `The limit for a request is ${maxBytes} bytes.`));
    });
    stream.on("end", () => !stream.aborted && resolve(chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks)));
  });
}

export function requestIn(body: Uint8Array, { kind, method }: Route): object {
  try {
    if (kind === "unary") return decode(method.input, body);
    const length = new DataView(body.buffer, body.byteOffset, body.length).getUint32(1);
    if (body[0] !== 0 || length !== body.length - PREFIX_BYTES) throw new Error("it is not one frame");
    return decode(method.input, body.subarray(PREFIX_BYTES));
  } catch (error) {
    throw new FleetError("invalid_argument", `The request cannot be read: ${messageOf(error)}.`);
  }
}

export function answerWith(stream: ServerHttp2Stream, status: number, contentType: string, body: Uint8Array): void {
  if (stream.closed || stream.destroyed) return;
  stream.respond({ ":status": status, "content-type": contentType, "content-length": body.length });
  stream.end(body);
}

export function answerError(stream: ServerHttp2Stream, error: ConnectError): void {
  answerWith(stream, codeToHttpStatus(error.code), "application/json", errorToJsonBytes(error, undefined));
}

async function answerStream(
  stream: ServerHttp2Stream,
  route: Route & { kind: "streaming" },
  asked: Asked,
  { maxRequestBytes, explain }: Serving,
): Promise<void> {
  if (stream.closed || stream.destroyed) return;
  stream.respond({ ":status": 200, "content-type": STREAM_TYPE });
  let failure: ConnectError | undefined;
  try {
    for await (const response of route.answer(requestIn(await readBody(stream, maxRequestBytes), route), asked)) {
      if (!stream.writable) return;
      if (!stream.write(encodeFrame(route.method.output, response))) await once(stream, "drain", asked);
    }
  } catch (error) {
    if (stream.writable) failure = explain(error);
  }
  if (stream.writable) stream.end(endOfStream(failure));
}

export function serveBinary(route: Route, serving: Serving): Endpoint["stream"] {
  return (stream, headers, principal) => {
    if (!isPlainBinary(headers, route.kind === "unary" ? UNARY_TYPE : STREAM_TYPE)) return false;
    const asked = new AskedOn(stream, principal, headers);
    if (route.kind === "streaming") void answerStream(stream, route, asked, serving);
    else {
      readBody(stream, serving.maxRequestBytes)
        .then((body) => route.answer(requestIn(body, route), asked))
        .then((response) => answerWith(stream, 200, UNARY_TYPE, encode(route.method.output, response)))
        .catch((error: unknown) => answerError(stream, serving.explain(error)));
    }
    return true;
  };
}

/** Answers a plain unary call over HTTP/1.1, and leaves every other request to `otherwise`. */
export function serveBinaryHttp1(route: Route, serving: Serving, otherwise: Endpoint["request"]): Endpoint["request"] {
  if (route.kind !== "unary") return otherwise;
  return (request, response, principal) => {
    const { headers, method } = request;
    const fits = Number(headers["content-length"]) <= serving.maxRequestBytes;
    if (!(response instanceof ServerResponse && fits && isPlainBinary(headers, UNARY_TYPE, method)))
      return otherwise(request, response, principal);
    const answer = (status: number, contentType: string, body: Uint8Array): void =>
      void response.writeHead(status, { "content-type": contentType, "content-length": body.length }).end(body);
    const chunks: Buffer[] = [];
    request.on("data", (chunk: Buffer) => void chunks.push(chunk));
    // A request that is cut short never ends.
    new Promise((resolve) => request.on("end", resolve))
      .then(() => route.answer(requestIn(Buffer.concat(chunks), route), new AskedOn(response, principal, headers)))
      .then((result) => answer(200, UNARY_TYPE, encode(route.method.output, result)))
      .catch((thrown: unknown) => {
        const error = serving.explain(thrown);
        answer(codeToHttpStatus(error.code), "application/json", errorToJsonBytes(error, undefined));
      });
  };
}
