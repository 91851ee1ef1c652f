import { BaseChatModel } from "@langchain/core/language_models/chat_models";
import { AIMessage, type BaseMessage } from "@langchain/core/messages";
import type { ChatResult } from "@langchain/core/outputs";
import type { StructuredTool } from "@langchain/core/tools";
import { convertToOpenAIFunction } from "@langchain/core/utils/function_calling";
import type { Script, Turn } from "./script.ts";

export class ScriptedLangChainModel extends BaseChatModel {
  private offered: Turn["tools"] = [];

  constructor(private readonly script: Script) {
    super({});
  }

  _llmType(): string {
    return "scripted";
  }

  override bindTools(tools: StructuredTool[]): this {
    this.offered = tools.map((tool) => {
      const { name, description, parameters } = convertToOpenAIFunction(tool);
      return { name, description, inputSchema: parameters };
    });
    return this;
  }

  _generate(messages: BaseMessage[]): Promise<ChatResult> {
    const texts = (type: string): string[] => messages.filter((each) => each.type === type).map(({ text }) => text);
    const move = this.script({
      system: texts("system")[0],
      task: texts("human")[0],
      tools: this.offered,
      results: texts("tool"),
    });
    const message = new AIMessage(typeof move === "string" ? move : { content: "", tool_calls: [move] });
    return Promise.resolve({ generations: [{ text: message.text, message }] });
  }
}
