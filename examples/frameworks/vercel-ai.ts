// A Vercel AI SDK agent that drives the fleet.
import { generateText, jsonSchema, type LanguageModel, stepCountIs, tool, type ToolSet } from "ai";
import type { Fleet } from "fleetcall";
import { fleetTools, instructions } from "fleetcall/tools";

export async function askVercelAi(model: LanguageModel, fleet: Fleet, task: string): Promise<string> {
  const tools: ToolSet = {};
  for (const { name, description, inputSchema, execute } of fleetTools(fleet)) {
    tools[name] = tool({
      description,
      inputSchema: jsonSchema<Record<string, unknown>>(inputSchema),
      execute: (args, { abortSignal }) => execute(args, { signal: abortSignal }),
    });
  }
  const { text } = await generateText({ model, tools, system: instructions, prompt: task, stopWhen: stepCountIs(10) });
  return text;
}
