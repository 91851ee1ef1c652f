import {
  type BaseModelConfig,
  type Message,
  Model,
  type ModelStreamEvent,
  type StreamOptions,
} from "@strands-agents/sdk";
import type { Script } from "./script.ts";

export class ScriptedStrandsModel extends Model {
  private config: BaseModelConfig = { modelId: "scripted", contextWindowLimit: 200_000 };

  constructor(private readonly script: Script) {
    super();
  }

  updateConfig(config: BaseModelConfig): void {
    this.config = { ...this.config, ...config };
  }

  getConfig(): BaseModelConfig {
    return this.config;
  }

  async *stream(messages: Message[], options?: StreamOptions): AsyncIterable<ModelStreamEvent> {
    const blocks = messages.flatMap(({ content }) => content);
    const move = this.script({
      system: options?.systemPrompt,
      task: blocks.find((block) => block.type === "textBlock")?.text,
      tools: options?.toolSpecs ?? [],
      results: blocks
        .flatMap((block) => (block.type === "toolResultBlock" ? block.content : []))
        .map((part) => (part.type === "jsonBlock" ? part.json : part)),
    });
    yield { type: "modelMessageStartEvent", role: "assistant" };
    if (typeof move === "string") {
      yield { type: "modelContentBlockStartEvent" };
      yield { type: "modelContentBlockDeltaEvent", delta: { type: "textDelta", text: move } };
    } else {
      const input = JSON.stringify(move.args);
      yield {
        type: "modelContentBlockStartEvent",
        start: { type: "toolUseStart", name: move.name, toolUseId: move.id },
      };
      yield { type: "modelContentBlockDeltaEvent", delta: { type: "toolUseInputDelta", input } };
    }
    yield { type: "modelContentBlockStopEvent" };
    yield { type: "modelMessageStopEvent", stopReason: typeof move === "string" ? "endTurn" : "toolUse" };
  }
}
