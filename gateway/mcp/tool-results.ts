import type { CallToolResult } from "@modelcontextprotocol/server";
import { stringifyJson } from "../../core/json.ts";
import { wellFormedJson } from "../../core/text.ts";
import type { Images } from "../tools/images.ts";
import type { ToolResult } from "../tools/tool.ts";

/** A tool's answer as JSON text, followed by the images that were taken out of it. */
export function toCallToolResult({ answer, isError }: ToolResult, images: Images): CallToolResult {
  const pictures = images.shown.map(({ base64, media_type }) => {
    return { type: "image" as const, data: base64, mimeType: media_type };
  });
  return { content: [{ type: "text", text: wellFormedJson(stringifyJson(answer)) }, ...pictures], isError };
}
