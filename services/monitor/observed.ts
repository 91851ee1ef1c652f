import { FleetError } from "../../core/errors.ts";
import { isTraced, pathOf } from "../../core/rpc.ts";
import { type Span, tracing } from "../../core/tracing.ts";
import { RULES } from "../access/rules.ts";
import type { Asked, Route } from "../server/api.ts";
import { refusals, requestSeconds } from "./metrics.ts";

function failed(error: unknown): string {
  const code = error instanceof FleetError ? error.code : "internal";
  refusals.inc({ code });
  return code;
}

/** The route, with its metrics and its span. */
export function observed(route: Route): Route {
  const path = pathOf(route.method);
  const seconds = requestSeconds.labels(RULES.get(path)?.action ?? "");
  const begin = (asked: Asked): Span | undefined => {
    const span = isTraced(route.method) ? tracing.tracer?.start(path.slice(1), "server", asked.traceparent) : undefined;
    if (span) asked.traceparent = span.traceparent;
    return span;
  };
  if (route.kind === "unary") {
    return {
      ...route,
      async answer(request, asked) {
        const [span, startMs] = [begin(asked), performance.now()];
        let code;
        try {
          return await route.answer(request, asked);
        } catch (error) {
          code = failed(error);
          throw error;
        } finally {
          seconds.observe((performance.now() - startMs) / 1000);
          span?.end(code);
        }
      },
    };
  }
  return {
    ...route,
    async *answer(request, asked) {
      const [span, startMs] = [begin(asked), performance.now()];
      let [code, responses] = ["", 0];
      try {
        for await (const response of route.answer(request, asked)) {
          if (++responses === 1) seconds.observe((performance.now() - startMs) / 1000);
          yield response;
        }
      } catch (error) {
        if (!asked.signal.aborted) code = failed(error);
        throw error;
      } finally {
        span?.end(code);
      }
    },
  };
}
