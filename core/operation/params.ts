import { type JsonObject, readJsonObject } from "../json.ts";
import { checkTextLimit, type Limits } from "../limits.ts";
import { withoutMember } from "../json-members.ts";

const REASONING = "llm_reasoning";

/** Checks a call's params, and takes out the reasoning that a model put there. All else stays as it was written. */
export function readParams(
  request: { paramsJson: string; bindingsJson?: string; llmReasoning: string },
  limits: Limits,
): { paramsJson: string; reasoning: string; parsed?: JsonObject } {
  const { paramsJson, bindingsJson = "", llmReasoning } = request;
  checkTextLimit(limits, "paramsBytes", paramsJson, bindingsJson);
  const params = readJsonObject(paramsJson, "params", limits);
  if (!Object.hasOwn(params, REASONING))
    return { paramsJson: paramsJson || "{}", reasoning: llmReasoning, parsed: params };
  const inside = params[REASONING];
  return {
    paramsJson: withoutMember(paramsJson, REASONING),
    reasoning: llmReasoning || (typeof inside === "string" ? inside : ""),
  };
}
