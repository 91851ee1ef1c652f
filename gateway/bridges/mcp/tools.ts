// An MCP tool as a function: its params and its result.
import type { CallToolResult, Tool } from "@modelcontextprotocol/client";
import { isMediaType } from "../../../core/binary.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../../../core/json.ts";
import { headOf } from "../../../core/text.ts";
import type { RpcDefinition } from "../../../edge-agent/definition.ts";
import { jsonSchemaValidator } from "../../../edge-agent/schema/json-schema.ts";
import type { Issue, StandardSchema, Verdict } from "../../../edge-agent/schema/types.ts";
import { advisory } from "../kit/foreign-json.ts";
import { cleanText } from "../kit/names.ts";

const LONGEST_DESCRIPTION = 4000;
const LONGEST_ERROR = 2000;

/** The server has answered that the call did not work. */
export class ToolError extends Error {
  readonly code = "tool_error";
}

function holds(value: unknown, path: Issue["path"] = []): boolean {
  const [step, ...rest] = path as string[];
  return (
    step === undefined || (Object.hasOwn(Object(value) as object, step) && holds((value as JsonObject)[step], rest))
  );
}

/** Params are checked where the schema compiles, and reach the server as they were given, without our filling in defaults. */
function paramsOf(schema: JsonObject): StandardSchema {
  const shown = advisory(schema);
  try {
    const validator = jsonSchemaValidator(stringifyJson(schema));
    const validate = (value: unknown): Verdict => {
      const { issues = [] } = validator.validate(structuredClone(value)) as Verdict;
      // A default that does not fit its own type, as `null` often does not, is no mistake of the caller's.
      const real = issues.filter(({ path, message }) => message === "is required" || holds(value, path));
      return real.length > 0 ? { issues: real } : { value };
    };
    return { ...shown, "~standard": { ...shown["~standard"], validate } };
  } catch {
    return shown;
  }
}

export function declarationOf({ description, title, annotations, inputSchema }: Tool): Omit<RpcDefinition, "handler"> {
  return {
    description: cleanText(description, LONGEST_DESCRIPTION) ?? cleanText(title),
    labels: { direction: annotations?.readOnlyHint === true ? "read" : "write" },
    params: paramsOf(inputSchema as JsonObject),
    streams: true,
  };
}

function partOf(part: CallToolResult["content"][number]): JsonValue {
  const asBinary = (type: string | undefined, base64: string): JsonObject => ({
    media_type: type && isMediaType(type) ? type : "application/octet-stream",
    base64,
  });
  if (part.type === "image" || part.type === "audio") return asBinary(part.mimeType, part.data);
  if (part.type !== "resource" || !("blob" in part.resource)) return part as JsonValue;
  return {
    type: "resource",
    resource: { uri: part.resource.uri, blob: asBinary(part.resource.mimeType, part.resource.blob) },
  };
}

/** Throws for a result with `isError`. */
export function resultOf({ content = [], structuredContent, isError }: CallToolResult): JsonValue {
  const text = content.flatMap((part) => (part.type === "text" ? part.text : [])).join("\n");
  if (isError) throw new ToolError(headOf(text, LONGEST_ERROR) || "The tool failed, and gave no reason.");
  if (structuredContent !== undefined)
    return isJsonObject(structuredContent) ? structuredContent : { value: structuredContent as JsonValue };
  const others = content.filter((part) => part.type !== "text").map(partOf);
  return others.length > 0 ? { text, content: others } : { text };
}
