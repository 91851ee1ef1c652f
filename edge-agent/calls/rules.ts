import type { Refusal } from "../../core/admission.ts";
import { type JsonObject, parseExactJson, stringifyJson } from "../../core/json.ts";
import { NO_LIMITS } from "../../core/limits.ts";
import { compilePredicate } from "../../core/predicate/predicate.ts";
import { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Call } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Status } from "../status.ts";

/**
 * Judges the params again as validation has left them, since a transform does not show in a schema. A rule that cannot be
 * evaluated here does not deny: the control plane has judged the declared shape, which a transform may have changed.
 */
export function refusalByRules(
  { rules, caller, labelsJson }: Call,
  params: unknown,
  status: Status,
): Refusal | undefined {
  if (!rules) return undefined;
  try {
    const { name = "", role = "" } = caller ?? {};
    const bindings: JsonObject = {
      params: parseExactJson(stringifyJson(params)),
      caller: { name, role },
      targets: rules.targets,
    };
    const input = { device: status.live(labelsJson), bindings };
    const broken = rules.checks.find(({ when }) => compilePredicate(when, NO_LIMITS).evaluate(input).matched);
    return broken && { outcome: Outcome.DENIED, error: { code: "rule_denied", message: broken.message } };
  } catch {
    return undefined;
  }
}
