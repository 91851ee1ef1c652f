import { LRUCache } from "lru-cache";
import { type Refusal, refusalFor } from "../../core/admission.ts";
import { messageOf } from "../../core/errors.ts";
import { type JsonObject, readJsonObject } from "../../core/json.ts";
import type { Limits } from "../../core/limits.ts";
import { compilePredicate } from "../../core/predicate/predicate.ts";
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Status } from "../status.ts";

/** All devices of a process get the same bindings with one broadcast. */
const parsedBindings = new LRUCache<string, JsonObject, Limits>({
  max: 4,
  memoMethod: (json, _stale, { context }) => readJsonObject(json, "The bindings", context),
});

/** Why the call's `where` keeps it from running, judged by the status of this moment. */
export function refusalByWhere(
  { where, bindingsJson, labelsJson }: Call,
  status: Status,
  limits: Limits,
): Refusal | undefined {
  if (where === "") return undefined;
  try {
    const bindings = parsedBindings.memo(bindingsJson, { context: limits });
    return refusalFor(compilePredicate(where, limits).evaluate({ device: status.live(labelsJson), bindings }));
  } catch (error) {
    return refusalFor({ matched: false, error: messageOf(error) });
  }
}
