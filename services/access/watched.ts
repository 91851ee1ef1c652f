// What the gate cannot see of a request: the refusals of its handler, and the end of its token while it streams.
import { FleetError } from "../../core/errors.ts";
import type { Limits } from "../../core/limits.ts";
import { readParams } from "../../core/operation/params.ts";
import { pathOf } from "../../core/rpc.ts";
import { timeLimit } from "../../core/time-limit.ts";
import type { Route } from "../server/api.ts";
import type { Platform } from "../service.ts";
import type { Facts } from "./audit.ts";
import { type Principal, RateError } from "./principal.ts";
import { RULES } from "./rules.ts";

/** The fields that mean the same in every request that has them. */
type Common = Partial<
  Record<
    | "selector"
    | "where"
    | "function"
    | "correlationId"
    | "llmReasoning"
    | "paramsJson"
    | "deviceId"
    | "name"
    | "key"
    | "room"
    | "id"
    | "reason",
    string
  >
> & { spec?: Common; among?: Common; retry?: Common };

function reasoningOf({ llmReasoning = "", paramsJson = "" }: Common, limits: Limits): string {
  try {
    return readParams({ llmReasoning, paramsJson }, limits).reasoning;
  } catch {
    return llmReasoning;
  }
}

function factsIn(request: Common, limits: Limits): Omit<Facts, "action"> {
  const asked = request.spec ?? request;
  const { selector, correlationId, deviceId, name, key, room, id } = asked;
  const llmReasoning = asked.reason ?? reasoningOf(asked, limits);
  return {
    selector: asked.among?.selector ?? selector,
    where: asked.where,
    function: asked.function,
    correlationId: asked.retry?.correlationId ?? correlationId,
    llmReasoning,
    subject: deviceId ?? name ?? key ?? room ?? id,
  };
}

/** The route, with its refusals audited and its stream tied to its token. */
export function watched(route: Route, { audit, clock, settings }: Platform): Route {
  const rule = RULES.get(pathOf(route.method));
  const note = (principal: Principal, request: object, error: unknown): void => {
    if (!rule || !(error instanceof FleetError) || error.details.sent) return;
    if (rule.effect === "reads" && error.code !== "permission_denied") return;
    if (error instanceof RateError) return audit.turnedAway(principal, rule.action, error.code, "");
    // The message is left out, since it can quote the params.
    audit.record(principal, { ...factsIn(request, settings.limits), action: rule.action, refused: error.code });
  };
  if (route.kind === "unary") {
    return {
      ...route,
      async answer(request, asked) {
        try {
          // The body can come long after the headers.
          if (asked.principal.ending) throw asked.principal.ending;
          return await route.answer(request, asked);
        } catch (error) {
          note(asked.principal, request, error);
          throw error;
        }
      },
    };
  }
  return {
    ...route,
    async *answer(request, { principal, signal, traceparent, repeatAfterMs }) {
      const limit = timeLimit(clock, Infinity, signal, principal.ended);
      let begun = false;
      try {
        for await (const response of principal.ending
          ? []
          : route.answer(request, { principal, signal: limit.signal, traceparent, repeatAfterMs })) {
          if (principal.ending) break;
          begun = true;
          yield response;
        }
      } catch (error) {
        if (!begun) note(principal, request, error);
        if (!principal.ending) throw error;
      } finally {
        limit.release();
      }
      if (principal.ending) throw principal.ending;
    },
  };
}
