import { FleetError } from "../errors.ts";
import type { JsonObject, JsonValue } from "../json.ts";
import type { Predicate } from "./predicate.ts";
import type { PredicateInput } from "./scope.ts";

const BURST_STEPS = 1_000_000;
const STEPS_EACH = 250;

/**
 * A predicate with its bindings, for a service that evaluates it for many devices or events. The limit on one
 * evaluation, times a fleet, would hold a service up for minutes, so the evaluations also share an allowance.
 */
export class Condition {
  private readonly allowance = { steps: BURST_STEPS };

  constructor(
    private readonly predicate: Predicate,
    private readonly bindings: JsonObject,
  ) {}

  /** Throws `limit_exceeded` once the allowance is used up. */
  test(device: PredicateInput["device"], payload?: JsonValue): ReturnType<Predicate["evaluate"]> {
    const { allowance, bindings } = this;
    if (allowance.steps < 0) {
      const limit = `The limit for a where that the control plane evaluates is ${STEPS_EACH} steps on average.`;
      throw new FleetError("limit_exceeded", `${limit} Use fewer loops, or narrow the selector.`);
    }
    allowance.steps = Math.min(BURST_STEPS, allowance.steps + STEPS_EACH);
    return this.predicate.evaluate({ device, bindings, payload, allowance });
  }
}
