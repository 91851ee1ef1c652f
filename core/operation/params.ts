import { readJsonObject } from "../json.ts";
import { checkTextLimit, type Limits } from "../limits.ts";

const REASONING = "llm_reasoning";
const STRING_OR_MARK = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],]/g;

/** The members of a valid JSON object, each as the text that it was written in. */
function membersOf(json: string): { key: string; text: string }[] {
  const members = [];
  let depth = 0;
  let key: { name: string; at: number } | undefined;
  for (const { 0: token, index } of json.matchAll(STRING_OR_MARK)) {
    if (token === "{" || token === "[") depth++;
    else if (token.startsWith('"')) key ??= { name: JSON.parse(token) as string, at: index };
    else if ((token === "," ? depth : depth--) === 1 && key) {
      members.push({ key: key.name, text: json.slice(key.at, index) });
      key = undefined;
    }
  }
  return members;
}

/** Checks a call's params, and takes out the reasoning that a model put there. All else stays as it was written. */
export function readParams(
  request: { paramsJson: string; bindingsJson?: string; llmReasoning: string },
  limits: Limits,
): { paramsJson: string; reasoning: string } {
  const { paramsJson, bindingsJson = "", llmReasoning } = request;
  checkTextLimit(limits, "paramsBytes", paramsJson, bindingsJson);
  const params = readJsonObject(paramsJson, "params", limits);
  if (!Object.hasOwn(params, REASONING)) return { paramsJson: paramsJson || "{}", reasoning: llmReasoning };
  const kept = membersOf(paramsJson).filter(({ key }) => key !== REASONING);
  const inside = params[REASONING];
  return {
    paramsJson: `{${kept.map(({ text }) => text).join(",")}}`,
    reasoning: llmReasoning || (typeof inside === "string" ? inside : ""),
  };
}
