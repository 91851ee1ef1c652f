import type {
  DescMessage,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from "@bufbuild/protobuf";
import type { ConnectError } from "@connectrpc/connect";
import type { Clock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import type { Limits } from "../../core/limits.ts";
import { pathOf } from "../../core/rpc.ts";
import { toConnectError } from "../../core/wire-errors.ts";
import { serveBinary, serveBinaryHttp1 } from "./binary-calls.ts";
import type { Endpoint } from "./gate.ts";
import type { Principal } from "../access/principal.ts";
import { servePipeline } from "./pipelines.ts";
import { serveStock } from "./stock-calls.ts";
import { watched } from "../access/watched.ts";
import type { Platform } from "../service.ts";
import { observed } from "../monitor/observed.ts";
import { heldBack } from "../upgrade/held-back.ts";

/** What a handler knows of its request besides the message. Every wait must obey the signal. */
export interface Asked {
  readonly principal: Principal;
  readonly signal: AbortSignal;
  /** The trace context to pass on, or empty. */
  traceparent: string;
  /** If its client has sent the request before: how long ago. */
  readonly repeatAfterMs?: number | undefined;
}

export type Answer = MessageInitShape<DescMessage>;

/** One RPC with its implementation. */
export type Route =
  | { kind: "unary"; method: DescMethodUnary; answer(request: object, asked: Asked): Answer | Promise<Answer> }
  | {
      kind: "streaming";
      method: DescMethodServerStreaming;
      answer(request: object, asked: Asked): AsyncIterable<Answer>;
    };

/** What the routes of one service share. */
export interface Serving {
  readonly maxRequestBytes: number;
  readonly clock: Clock;
  /** Turns what a handler threw into what its caller may see. */
  explain(this: void, error: unknown): ConnectError;
}

export function unary<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodUnary<In, Out>,
  answer: (request: MessageShape<In>, asked: Asked) => MessageInitShape<Out> | Promise<MessageInitShape<Out>>,
): Route {
  return { kind: "unary", method, answer };
}

export function streaming<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodServerStreaming<In, Out>,
  answer: (request: MessageShape<In>, asked: Asked) => AsyncIterable<MessageInitShape<Out>>,
): Route {
  return { kind: "streaming", method, answer };
}

/** Twice the parts, since JSON escapes the JSON text inside it. */
export const maxRequestBytes = (limits: Limits): number =>
  2 * (limits.selectorBytes + limits.whereBytes + limits.paramsBytes);

/** Serves routes over Connect, gRPC and gRPC-Web, each under its path. */
export function endpointsFor(bare: readonly Route[], platform: Platform): [string, Endpoint][] {
  const routes = bare.map((route) => observed(watched(heldBack(route, platform), platform)));
  const serving: Serving = {
    maxRequestBytes: maxRequestBytes(platform.settings.limits),
    clock: platform.clock,
    explain(error) {
      if (error instanceof FleetError) return toConnectError(error);
      platform.log.error({ err: error }, "a request failed");
      return toConnectError(
        new FleetError("internal", "The request failed inside the service. Its log has the cause."),
      );
    },
  };
  const stock = serveStock(routes, serving);
  return routes.map((route) => [
    pathOf(route.method),
    {
      request: serveBinaryHttp1(route, serving, stock),
      stream: serveBinary(route, serving),
      pipeline: route.kind === "unary" ? (stream, admit) => servePipeline(stream, route, serving, admit) : undefined,
    },
  ]);
}
