import type {
  DescMessage,
  DescMethodServerStreaming,
  DescMethodUnary,
  MessageInitShape,
  MessageShape,
} from "@bufbuild/protobuf";
import {
  type ConnectRouter,
  ConnectError,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import type { Logger } from "pino";
import { FleetError } from "../../core/errors.ts";
import type { Limits } from "../../core/limits.ts";
import { toConnectError } from "../../core/wire-errors.ts";
import type { HttpRequest, HttpResponse } from "./listener.ts";
import type { Principal } from "./principal.ts";

/** What a handler knows of its request besides the message. Every wait must obey the signal. */
export interface Asked {
  readonly principal: Principal;
  readonly signal: AbortSignal;
}

export type Handler = (request: HttpRequest, response: HttpResponse, principal: Principal) => void;

/** One RPC with its implementation. */
export type Route = (router: ConnectRouter, explain: (error: unknown) => ConnectError) => void;

const PRINCIPAL = createContextKey<Principal | undefined>(undefined);

const askedIn = ({ values, signal }: HandlerContext): Asked => ({ principal: values.get(PRINCIPAL)!, signal });

export function unary<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodUnary<In, Out>,
  answer: (request: MessageShape<In>, asked: Asked) => MessageInitShape<Out> | Promise<MessageInitShape<Out>>,
): Route {
  return (router, explain) =>
    router.rpc<DescMethodUnary>(method, async (request, context) => {
      try {
        return await answer(request as MessageShape<In>, askedIn(context));
      } catch (error) {
        throw explain(error);
      }
    });
}

export function streaming<In extends DescMessage, Out extends DescMessage>(
  method: DescMethodServerStreaming<In, Out>,
  answer: (request: MessageShape<In>, asked: Asked) => AsyncIterable<MessageInitShape<Out>>,
): Route {
  return (router, explain) =>
    router.rpc<DescMethodServerStreaming>(method, async function* (request, context) {
      const responses = answer(request as MessageShape<In>, askedIn(context))[Symbol.asyncIterator]();
      // Connect may drop this generator at a `yield` when its client leaves, which would skip the handler's clean-up.
      context.signal.addEventListener("abort", () => void responses.return?.().catch(() => {}));
      try {
        for (let next = await responses.next(); !next.done; next = await responses.next()) yield next.value;
      } catch (error) {
        throw explain(error);
      }
    });
}

/** Serves routes over Connect, gRPC and gRPC-Web. */
export function serveRoutes(routes: readonly Route[], limits: Limits, log: Logger): Handler {
  const explain = (error: unknown): ConnectError => {
    if (error instanceof FleetError) return toConnectError(error);
    log.error({ err: error }, "a request failed");
    return toConnectError(new FleetError("internal", "The request failed inside the service. Its log has the cause."));
  };
  const principals = new WeakMap<object, Principal>();
  const adapter = connectNodeAdapter({
    routes: (router) => routes.forEach((route) => route(router, explain)),
    contextValues: (request) => createContextValues().set(PRINCIPAL, principals.get(request)),
    // A misspelt `where` must not widen a call.
    jsonOptions: { ignoreUnknownFields: false },
    // Twice the parts, since JSON escapes the JSON text inside it.
    readMaxBytes: 2 * (limits.selectorBytes + limits.whereBytes + limits.paramsBytes),
    compressMinBytes: Number.MAX_SAFE_INTEGER,
  });
  return (request, response, principal) => {
    principals.set(request, principal);
    adapter(request, response);
  };
}
