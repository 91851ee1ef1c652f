// A LangChain.js agent that drives the fleet.
import type { BaseChatModel } from "@langchain/core/language_models/chat_models";
import type { Fleet } from "fleetcall";
import { fleetTools, instructions } from "fleetcall/tools";
import { createAgent, tool, type ToolRuntime } from "langchain";

export async function askLangChain(model: BaseChatModel, fleet: Fleet, task: string): Promise<string> {
  const tools = fleetTools(fleet).map(({ name, description, inputSchema, execute }) =>
    tool(async (args, { signal }: ToolRuntime) => JSON.stringify(await execute(args, { signal })), {
      name,
      description,
      schema: inputSchema,
    }),
  );
  const agent = createAgent({ model, tools, systemPrompt: instructions });
  const { messages } = await agent.invoke({ messages: [{ role: "user", content: task }] });
  return messages.at(-1)?.text ?? "";
}
