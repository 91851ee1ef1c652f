import type { LanguageModel } from "ai";
import { MockLanguageModelV3 } from "ai/test";
import type { Script } from "./script.ts";

const NO_USAGE = {
  inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
  outputTokens: { total: 0, text: 0, reasoning: 0 },
};

export function scriptedVercelAiModel(script: Script): LanguageModel {
  return new MockLanguageModelV3({
    doGenerate({ prompt, tools = [] }) {
      const move = script({
        system: prompt.find((message) => message.role === "system")?.content,
        task: prompt.find((message) => message.role === "user")?.content.find((part) => part.type === "text")?.text,
        tools,
        results: prompt
          .flatMap((message) => (message.role === "tool" ? message.content : []))
          .map((part) => (part.type === "tool-result" && part.output.type === "json" ? part.output.value : part)),
      });
      const done = typeof move === "string";
      return Promise.resolve({
        content: done
          ? [{ type: "text", text: move }]
          : [{ type: "tool-call", toolCallId: move.id, toolName: move.name, input: JSON.stringify(move.args) }],
        finishReason: { unified: done ? "stop" : "tool-calls", raw: undefined },
        usage: NO_USAGE,
        warnings: [],
      });
    },
  });
}
