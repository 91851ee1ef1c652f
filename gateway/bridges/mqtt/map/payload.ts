// A payload of the map file: text, or keys with values that are sent as JSON. "{{name}}" stands for a param.
import { quote } from "../../../../core/errors.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../../core/json.ts";
import { NotRun } from "../../../../edge-agent/calls/relayed.ts";
import { isOnePlace, namesIn, withParams } from "../../../../edge-agent/drivers/commands/templates.ts";

export function paramsIn(template: unknown): string[] {
  if (typeof template === "string") return namesIn(template);
  return typeof template === "object" && template ? Object.values(template).flatMap(paramsIn) : [];
}

/** A value that is one place keeps its param's type, and is left out if the call has no such param. */
export function filledValue(template: JsonValue, params: JsonObject): JsonValue | undefined {
  if (Array.isArray(template)) return template.map((item) => filledValue(item, params) ?? null);
  if (isJsonObject(template)) {
    const entries = Object.entries(template).map(([key, item]) => [key, filledValue(item, params)]);
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined)) as JsonObject;
  }
  if (typeof template !== "string") return template;
  if (!isOnePlace(template)) return filledPayload(template, params);
  const [name = ""] = namesIn(template);
  return Object.hasOwn(params, name) ? params[name] : undefined;
}

export function filledPayload(template: JsonValue, params: JsonObject): string {
  if (typeof template !== "string") return stringifyJson(filledValue(template, params));
  const missing = namesIn(template).find((name) => !Object.hasOwn(params, name));
  if (missing) throw new NotRun("invalid_params", `The param ${quote(missing)} is required.`);
  return withParams(template, params);
}
