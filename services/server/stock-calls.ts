import { type ConnectRouter, createContextKey, createContextValues, type HandlerContext } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import type { Answer, Asked, Route, Serving } from "./api.ts";
import type { Endpoint } from "./gate.ts";
import type { Principal } from "../access/principal.ts";
import { readRepeatHeader, REPEAT_HEADER } from "../../core/rpc.ts";
import { readTraceparent } from "../../core/tracing.ts";
import { decode, encode } from "../../core/wire.ts";

const PRINCIPAL = createContextKey<Principal | undefined>(undefined);

const askedIn = ({ values, signal, requestHeader }: HandlerContext): Asked => ({
  principal: values.get(PRINCIPAL)!,
  signal,
  traceparent: readTraceparent(requestHeader.get("traceparent")),
  repeatAfterMs: readRepeatHeader(requestHeader.get(REPEAT_HEADER)),
});

/** JSON would carry half a character as an escape, for which strict clients refuse the whole answer. Protobuf replaces it. */
function sendable({ method, requestHeader }: HandlerContext, answer: Answer): Answer {
  const isJson = requestHeader.get("content-type")?.includes("json") ?? true;
  return isJson ? decode(method.output, encode(method.output, answer)) : answer;
}

function register(router: ConnectRouter, route: Route, { explain }: Serving): void {
  if (route.kind === "unary") {
    router.rpc(route.method, async (request, context) => {
      try {
        return sendable(context, await route.answer(request, askedIn(context)));
      } catch (error) {
        throw explain(error);
      }
    });
    return;
  }
  router.rpc(route.method, async function* (request, context) {
    const responses = route.answer(request, askedIn(context))[Symbol.asyncIterator]();
    // Connect may drop this generator at a `yield` when its client leaves, which would skip the handler's clean-up.
    context.signal.addEventListener("abort", () => void responses.return?.().catch(() => {}));
    try {
      for (let next = await responses.next(); !next.done; next = await responses.next())
        yield sendable(context, next.value);
    } catch (error) {
      throw explain(error);
    }
  });
}

/** Serves routes with the stock Connect server, in every protocol and encoding that it knows. */
export function serveStock(routes: readonly Route[], serving: Serving): Endpoint["request"] {
  const principals = new WeakMap<object, Principal>();
  const adapter = connectNodeAdapter({
    routes: (router) => routes.forEach((route) => register(router, route, serving)),
    contextValues: (request) => createContextValues().set(PRINCIPAL, principals.get(request)),
    // A misspelt `where` must not widen a call.
    jsonOptions: { ignoreUnknownFields: false },
    readMaxBytes: serving.maxRequestBytes,
    compressMinBytes: Number.MAX_SAFE_INTEGER,
  });
  return (request, response, principal) => {
    principals.set(request, principal);
    adapter(request, response);
  };
}
