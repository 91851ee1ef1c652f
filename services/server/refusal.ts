import type { ServerHttp2Stream } from "node:http2";
import type { ConnectError } from "@connectrpc/connect";
import { codeToHttpStatus, endStreamToJson, errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import type { FleetError } from "../../core/errors.ts";
import { END_OF_STREAM, frame } from "../../core/frames.ts";
import { toConnectError } from "../../core/wire-errors.ts";
import type { HttpRequest, HttpResponse } from "./listener.ts";

/** The last frame of a stream in the Connect protocol. */
export function endOfStream(error?: ConnectError): Uint8Array {
  const ending = error ? JSON.stringify(endStreamToJson(new Headers(), error, undefined)) : "{}";
  return frame(Buffer.from(ending), END_OF_STREAM);
}

/** Closes a stream when its answer has left, even if its client has not ended the request. */
export function closeOnceAnswered(stream: ServerHttp2Stream): void {
  stream.once("finish", () => setImmediate(() => stream.close()));
}

/** Refuses a request without reading its body, in the protocol that it came in. */
export function refuse(request: HttpRequest, response: HttpResponse, refusal: FleetError): void {
  const error = toConnectError(refusal);
  const contentType = request.headers["content-type"] ?? "";
  const answer = (status: number, headers: Record<string, string>, body?: Uint8Array): void => {
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    if (body) response.end(body);
    else response.end();
  };
  if (contentType.startsWith("application/grpc")) {
    answer(200, { "content-type": contentType, ...Object.fromEntries(setTrailerStatus(new Headers(), error)) });
  } else if (contentType.startsWith("application/connect+")) {
    answer(200, { "content-type": contentType }, endOfStream(error));
  } else {
    answer(codeToHttpStatus(error.code), { "content-type": "application/json" }, errorToJsonBytes(error, undefined));
  }
  // Whatever the client still sends is thrown away, and an HTTP/2 client is told to stop.
  if ("stream" in request) closeOnceAnswered(request.stream);
  request.resume();
}
