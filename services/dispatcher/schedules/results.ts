import { type JsonObject, parseExactJson } from "../../../core/json.ts";
import type { Limits } from "../../../core/limits.ts";
import { isFailure, OUTCOME_NAMES, outcomeName } from "../../../core/outcomes.ts";
import { compilePredicate, type Predicate } from "../../../core/predicate/predicate.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { OperationReader } from "../../operations/reader.ts";

const MOST_CHARS = 16 * 2 ** 20;
const NO_DEVICE = { id: "", labels: new Map<string, string>(), identity: {}, status: {} };

/** Evaluates a schedule's `until_where` over an operation that is done, in the shape of `invoke_many`'s result. */
export async function judge(
  untilWhere: string,
  reader: OperationReader,
  runs: number,
  limits: Limits,
): Promise<ReturnType<Predicate["evaluate"]>> {
  const [results, errors]: [JsonObject[], JsonObject[]] = [[], []];
  for (let [more, chars] = [true, 0]; more;) {
    const page = await reader.page(false);
    for (const { deviceId = "", function: name = "", outcome = Outcome.UNKNOWN, resultJson, error } of page.outcomes ??
      []) {
      const target = { device_id: deviceId, function: name };
      if ((chars += resultJson?.length ?? 0) > MOST_CHARS)
        return { matched: false, error: "The results are too large." };
      if (outcome === Outcome.SUCCEEDED) results.push({ ...target, result: parseExactJson(resultJson || "null") });
      else if (isFailure(outcome))
        errors.push({
          ...target,
          outcome: outcomeName(outcome),
          error: { code: error?.code ?? "", message: error?.message ?? "" },
        });
    }
    more = page.more === true;
  }
  const { counts: occurred, targets, started } = reader.state;
  const counts = Object.fromEntries(OUTCOME_NAMES.map((name) => [name, 0]));
  for (const [outcome, count] of occurred) counts[outcomeName(outcome)] = count;
  const totals = {
    succeeded: results.length,
    failed: errors.length,
    candidates: targets.size,
    offline: started.offline,
  };
  return compilePredicate(untilWhere, limits).evaluate({
    device: NO_DEVICE,
    bindings: { results, errors, counts, runs, ...totals },
  });
}
